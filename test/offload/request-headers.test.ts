import { join } from 'node:path';
import test from 'ava';
import { downloadView, LocalFile, xAccelRedirect, xSendfile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';

for (const [header, offload, expected] of [
  ['x-accel-redirect', (mediaRoot) => xAccelRedirect({ mediaRoot, mediaUrl: '/p' }), () => '/p/mine'],
  ['x-sendfile', (mediaRoot) => xSendfile({ mediaRoot, server: 'apache' }), (root) => join(root, 'mine')],
]) {
  test(`no request header changes the file that ${header} names`, async (t) => {
    const root = await folder(t, { mine: 'mine', theirs: 'theirs' });
    const app = await serve(
      t,
      offload(root),
      downloadView(() => new LocalFile('mine', { root })),
    );
    const { headers } = await app.get('/', {
      'x-accel-mapping': `${root}/=/other/`,
      'x-accel-redirect': '/p/theirs',
      'x-sendfile': join(root, 'theirs'),
      'x-sendfile-type': 'X-Lighttpd-Send-File',
      'x-forwarded-prefix': '/other',
    });
    t.is(headers[header], expected(root));
  });
}
