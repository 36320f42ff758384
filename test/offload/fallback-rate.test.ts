// The interceptor's bandwidth limit holds for every file in mediaRoot, whoever sends it.
import { utimes } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import {
  downloadView,
  interceptDownloads,
  LocalFile,
  xAccelRedirect,
  XAccelRedirectResponse,
} from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';

const remote = { origins: ['http://127.0.0.1:1'] };

for (const [what, { name = 'media/a', temporary, headers, settings }, expected] of [
  ['a temporary file in mediaRoot', { temporary: true }, '5000'],
  ['a temporary file in mediaRoot, beside remote', { temporary: true, settings: { remote } }, '5000'],
  ['a conditional request for a file dated 1970', { headers: { 'if-none-match': '"a"' } }, '5000'],
  ['a temporary file elsewhere', { name: 'other/a', temporary: true }, undefined],
  ['a file elsewhere', { name: 'other/a' }, undefined],
]) {
  test(`${what} falls back with ${expected ? 'the' : 'no'} limit`, async (t) => {
    const root = await folder(t, { [name]: 'hello', 'media/keep': '' });
    await utimes(join(root, name), 1, 1);
    const app = await serve(
      t,
      // An interceptor further up turns whatever limit the download has by now into a header.
      interceptDownloads((download) => new XAccelRedirectResponse(download, '/fallen-back')),
      xAccelRedirect({ mediaRoot: join(root, 'media'), mediaUrl: '/p', limitRate: 5000, ...settings }),
      downloadView(() => new LocalFile(name, { root, temporary })),
    );
    t.like((await app.get('/', headers)).headers, {
      'x-accel-redirect': '/fallen-back',
      'x-accel-limit-rate': expected,
    });
  });
}
