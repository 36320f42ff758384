// A file that changes while it is sent arrives as one whole version, or the download fails.
import { appendFile, open, rename, truncate, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { downloadView, LocalFile, xAccelRedirect } from '../../../lib/index.js';
import { KOAS, pathOf, serve, serveOn } from '../../helpers/app.js';
import { begin, finish, until } from '../../helpers/client.js';
import { folder, noise } from '../../helpers/files.js';

const serveRoot = (t, root, ...outer) =>
  serve(
    t,
    ...outer,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );

const OLD = noise(30_000_000);
const NEW = noise(31_000_000, 'new');

for (const [change, content, keepsTime] of [
  ['longer, with the same first KiB', Buffer.concat([OLD.subarray(0, 1024), NEW])],
  ['longer, with the same first 20 MB', Buffer.concat([OLD.subarray(0, 2e7), NEW.subarray(2e7)])],
  ['longer, with a change near the start only', Buffer.concat([OLD, NEW.subarray(0, 9)]).fill(0, 5000, 5100)],
  ['with the same size and mtime', NEW.subarray(0, OLD.length), true],
]) {
  test.serial(`a file that is rewritten in place ${change} does not complete`, async (t) => {
    const root = await folder(t, { a: OLD });
    await utimes(join(root, 'a'), 1700000000, 1700000000);
    const app = await serveRoot(t, root);
    const response = await begin(`${app.url}/a`);
    const handle = await open(join(root, 'a'), 'r+');
    await handle.writeFile(content);
    if (keepsTime) await handle.utimes(1700000000, 1700000000);
    await handle.close();
    t.false((await finish(response)).complete);
    t.like(app.errors, [{ code: 'FILE_MODIFIED' }]);
  });
}

for (const seconds of [1, 315532800, 499162500]) {
  test.serial(
    `the placeholder mtime ${seconds} gives no ETag and no 304, in Node or behind nginx`,
    async (t) => {
      const root = await folder(t);
      await writeFile(join(root, 'a'), 'new');
      await utimes(join(root, 'a'), seconds, seconds);
      for (const outer of [[], [xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' })]]) {
        const app = await serveRoot(t, root, ...outer);
        for (const headers of [
          { 'if-none-match': `"3-${seconds}000000"` },
          { 'if-modified-since': new Date(seconds * 1000).toUTCString() },
        ]) {
          t.like(await app.get('/a', headers), { status: 200, text: 'new', headers: { etag: undefined } });
        }
      }
    },
  );
}

// More than the system's socket buffers hold, so that a client that waits is in the middle of it.
const CONTENT = noise(30_000_000);

const CHANGES = {
  grows: [(path) => appendFile(path, 'more'), true],
  'is replaced': [(path) => writeFile(`${path}.new`, 'new').then(() => rename(`${path}.new`, path)), true],
  shrinks: [(path) => truncate(path, 20_000_000), false],
  'is rewritten, longer': [(path) => writeFile(path, noise(31_000_000, 'other')), false],
  'is changed in place': [
    async (path) => {
      const handle = await open(path, 'r+');
      await handle.write('changed', 29_000_000);
      await handle.close();
    },
    false,
  ],
};

for (const [koa, Koa] of KOAS) {
  for (const [change, [act, isWhole]] of Object.entries(CHANGES)) {
    test.serial(
      `${koa}: a file that ${change} while it is sent gives ${isWhole ? 'the old version' : 'an aborted download and one report'}`,
      async (t) => {
        const path = join(await folder(t, { a: CONTENT }), 'a');
        await utimes(path, 1700000000, 1700000000);
        const app = await serveOn(
          Koa,
          t,
          downloadView(() => new LocalFile(path)),
        );
        const response = await begin(app.url);
        await act(path);
        const { complete, body } = await finish(response);
        await until(() => app.outcomes.length > 0);
        t.deepEqual([complete, body.equals(CONTENT)], [isWhole, isWhole]);
        t.deepEqual(
          app.errors.map(({ code }) => code),
          isWhole ? [] : ['FILE_MODIFIED'],
        );
        t.like(app.outcomes, [{ result: isWhole ? 'completed' : 'failed' }]);
      },
    );
  }
}
