import { downloadView, LocalFile, VirtualFile, xAccelRedirect } from '../../lib/index.js';
import { pathOf, serve, urlPath } from '../helpers/app.js';
import { savedName, until } from '../helpers/client.js';
import { AWKWARD_FILES, folder, nameOnSaving, noise } from '../helpers/files.js';
import { expectOnlyOffloads, nginxWith } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';

const test = testWith('nginx');
const BIG = noise(300_000);

/** The least config that works. Every byte must come from nginx. */
async function behindNginx(t, ...outer) {
  const root = await folder(t, { ...AWKWARD_FILES, 'big.bin': BIG });
  const view = downloadView((ctx) => new LocalFile(pathOf(ctx), { root }));
  const app = await serve(t, ...outer, xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected' }), view);
  expectOnlyOffloads(t, app);
  return nginxWith(
    t,
    `location /protected/ { internal; alias ${root}/; } location / { proxy_pass ${app.url}; }`,
  );
}

test('files with awkward names arrive byte for byte under the right name', async (t) => {
  const nginx = await behindNginx(t);
  for (const [name, content] of Object.entries(AWKWARD_FILES)) {
    const { text, headers } = await nginx.get(urlPath(name));
    t.deepEqual([text, savedName(headers['content-disposition'])], [content, nameOnSaving(name)]);
  }
});

test('resume, 304, HEAD and POST work', async (t) => {
  const nginx = await behindNginx(t);
  const { headers, body } = await nginx.get('/big.bin');
  t.true(body.equals(BIG));
  for (const guard of [
    { 'if-range': headers.etag },
    { 'if-match': headers.etag, 'if-unmodified-since': headers['last-modified'] },
  ]) {
    const rest = await nginx.get('/big.bin', { range: 'bytes=1000-', ...guard });
    t.is(rest.status, 206);
    t.true(rest.body.equals(BIG.subarray(1000)));
  }
  t.is((await nginx.get('/big.bin', { 'if-none-match': headers.etag })).status, 304);
  t.is((await nginx.get('/big.bin', { 'if-modified-since': headers['last-modified'] })).status, 304);
  t.like(await nginx.head('/big.bin'), { status: 200, headers: { 'content-length': '300000' } });
  t.true((await nginx.post('/big.bin')).body.equals(BIG));
});

test('a stream of unknown length that breaks off does not pass for whole', async (t) => {
  async function* broken() {
    yield BIG;
    throw new Error('broken');
  }
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(broken, { name: 'a' })),
  );
  // This way nginx speaks HTTP/1.0, in which the end of the connection is the end of the body.
  const nginx = await nginxWith(t, `location / { proxy_pass ${app.url}; }`);
  const { complete, status } = await nginx.get().catch(() => ({ complete: false }));
  t.true(!complete || status === 502);
  await until(() => app.outcomes.length > 0);
  t.like(app.outcomes, [{ result: 'failed' }]);
});

test('the internal location is closed to clients', async (t) => {
  const nginx = await behindNginx(t);
  t.is((await nginx.get('/big.bin')).status, 200);
  t.is((await nginx.get('/protected/big.bin')).status, 404);
});

test('a request denied after offloading gets no file', async (t) => {
  const handler = (ctx, next) => next().catch(() => Object.assign(ctx, { status: 403, body: 'No.' }));
  const quota = async (ctx, next) => {
    await next();
    t.is(ctx.response.get('X-Accel-Redirect'), '/protected/big.bin');
    throw new Error('over quota');
  };
  t.like(await (await behindNginx(t, handler, quota)).get('/big.bin'), { status: 403, text: 'No.' });
});
