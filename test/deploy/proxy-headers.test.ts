import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { doctor } from '../../lib/deploy.js';
import { downloadView, LocalFile, VirtualFile } from '../../lib/index.js';
import { beforehand, pathOf, serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';
import { front, FRONTS } from '../helpers/front.js';
import { testWith, which } from '../helpers/programs.js';

const TEXT = 'a line of text\n'.repeat(1000);
const apacheTest = testWith(...FRONTS.apache.packages);

/** Apache on the generated config, which also compresses text, as it does on Debian. */
async function compressingApache(t, { module = 'deflate', filter = 'DEFLATE', etag, edit = (text) => text }) {
  const root = await folder(t, { 'a.txt': TEXT });
  const view = downloadView(
    (ctx) =>
      ctx.path === '/disk' ? new LocalFile('a.txt', { root }) : new VirtualFile(TEXT, { name: 'a.txt' }),
    { etag },
  );
  const app = await serve(t, FRONTS.apache.offload({ mediaRoot: root }), view);
  const compression = [
    ...['filter', module].map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
    `AddOutputFilterByType ${filter} text/plain`,
  ];
  return front(t, 'apache', app, {
    mediaRoot: root,
    edit: (text) => [edit(text), ...compression].join('\n'),
  });
}

for (const [title, setup] of Object.entries({
  mod_deflate: {},
  mod_brotli: { module: 'brotli', filter: 'BROTLI_COMPRESS' },
  'an ETag that itself ends in -gzip': { etag: '"v1-gzip"' },
})) {
  apacheTest(`Apache revalidates compressed text: ${title}`, async (t) => {
    const site = await compressingApache(t, setup);
    const accept = { 'accept-encoding': 'gzip, br' };
    const { headers } = await site.get('/memory', accept);
    t.truthy(headers['content-encoding']);
    t.is(
      (await site.get('/memory', { ...accept, 'if-none-match': `"old-gzip", ${headers.etag}` })).status,
      304,
    );
    t.is((await site.get('/memory', { ...accept, 'if-none-match': '"old-gzip"' })).status, 200);
    for (const path of ['/memory', '/disk']) t.deepEqual((await doctor(site.url + path)).faults, [], path);
  });
}

apacheTest('the doctor notices that compression breaks revalidation', async (t) => {
  const site = await compressingApache(t, { edit: (text) => text.replace(/^RequestHeader edit.*/m, '') });
  const { faults } = await doctor(`${site.url}/memory`);
  t.deepEqual(
    faults.map(({ code }) => code),
    ['revalidation-broken'],
  );
  t.regex(faults[0].problem, /compressed/);
});

testWith('nginx', 'aria2')('nginx keeps a Digest header, with which aria2 verifies the file', async (t) => {
  const root = await folder(t, { 'right.txt': TEXT, 'wrong.txt': 'damaged' });
  const digest = `SHA-256=${createHash('sha256').update(TEXT).digest('base64')}`;
  const app = await serve(
    t,
    beforehand((ctx) => ctx.set('Digest', digest)),
    FRONTS.nginx.offload({ mediaRoot: root }),
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );
  const site = await front(t, 'nginx', app, { mediaRoot: root });
  const options = { cwd: await folder(t), env: { PATH: process.env.PATH } };
  const fetchWithAria = (path) => promisify(execFile)('aria2c', ['--no-conf', site.url + path], options);
  t.is((await site.get('/right.txt')).headers.digest, digest);
  await fetchWithAria('/right.txt');
  // This is aria2's exit status for a wrong checksum.
  await t.throwsAsync(fetchWithAria('/wrong.txt'), { code: 32 });
});

testWith('nginx')('nginx sends each header once, also with add_header_inherit merge', async (t) => {
  const root = await folder(t, { 'a.txt': TEXT });
  // The directive came with nginx 1.29.3.
  const canMerge = (await readFile(which('nginx'))).includes('add_header_inherit');
  const edit = (text) => (canMerge ? text.replace('http {', 'http { add_header_inherit merge;') : text);
  for (const checkFile of [true, false]) {
    const app = await serve(
      t,
      beforehand((ctx) => ctx.set('Access-Control-Allow-Origin', '*')),
      FRONTS.nginx.offload({ mediaRoot: root, checkFile }),
      downloadView(() => new LocalFile('a.txt', { root }), { etag: checkFile ? 'hash' : undefined }),
    );
    const site = await front(t, 'nginx', app, { mediaRoot: root, edit });
    t.like((await site.get()).headers, {
      'access-control-allow-origin': '*',
      'x-content-type-options': 'nosniff',
    });
  }
});
