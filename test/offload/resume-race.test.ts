// A file can be replaced after the app has looked at it, and before the proxy opens it.
import { rename, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { downloadView, LocalFile } from '../../lib/index.js';
import { afterwards, serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';
import { front, FRONTS } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';

const SECOND = 1_700_000_000;
const OLD = 'the old one';
const NEW = 'THE NEW, LONGER ONE';

// The configs of 0.2.0 restore the app's ETag, but do not tell the app so.
const asInRelease = (text) => text.replace(/.*X-Download-Shows-ETag.*/, '');

for (const [server, what, edit] of [
  ...Object.keys(FRONTS).map((server) => [server, 'the generated config']),
  ['nginx', 'the config of 0.2.0', asInRelease],
  ['caddy', 'the config of 0.2.0', asInRelease],
]) {
  testWith(...FRONTS[server].packages)(`${server} on ${what}: a resume never mixes versions`, async (t) => {
    const mediaRoot = await folder(t);
    async function replace(content, date) {
      await writeFile(join(mediaRoot, 'next'), content);
      await utimes(join(mediaRoot, 'next'), date, date);
      await rename(join(mediaRoot, 'next'), join(mediaRoot, 'a.bin'));
    }
    const app = await serve(
      t,
      afterwards((ctx) => ctx.querystring === 'replace' && replace(NEW, SECOND + 5000)),
      FRONTS[server].offload({ mediaRoot }),
      downloadView(() => new LocalFile('a.bin', { root: mediaRoot })),
    );
    const site = await front(t, server, app, { mediaRoot, edit });

    for (const validator of ['etag', 'last-modified']) {
      await replace(OLD, SECOND);
      const { headers } = await site.get('/');
      const resume = { range: 'bytes=4-', 'if-range': headers[validator] };
      t.like(await site.get('/', resume), { status: 206, text: OLD.slice(4) }, validator);

      const { status, text } = await site.get('/?replace', resume);
      t.is(text, status === 206 ? OLD.slice(4) : NEW, validator);
    }
  });
}
