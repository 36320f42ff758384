import test from 'ava';
import { downloads, downloadView, internalRedirect, xAccelRedirect, xSendfile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { abandon, until } from '../helpers/client.js';
import { noise, plainFile } from '../helpers/files.js';

const BLOCK = noise(100_000);

// A lower bound only, which no slow machine can break.
test('limitRate holds a download back, and a range too', async (t) => {
  const app = await serve(
    t,
    downloads({ limitRate: 100_000 }),
    downloadView(() => plainFile(BLOCK)),
  );
  for (const headers of [{}, { range: 'bytes=1-' }]) {
    const start = performance.now();
    const { body } = await app.get('/', headers);
    t.true(performance.now() - start > 850);
    t.true(body.equals(BLOCK.subarray(headers.range ? 1 : 0)));
  }
});

test('a client that leaves a limited download frees its source', async (t) => {
  const file = plainFile(BLOCK);
  const app = await serve(
    t,
    downloadView(() => file, { limitRate: 1 }),
  );
  await abandon(app.url);
  await until(() => app.outcomes.length > 0 && file.opened[0].destroyed);
  t.like(app.outcomes, [{ result: 'aborted' }]);
  t.deepEqual(app.errors, []);
});

test('limitRate is passed to nginx, and kept here behind every other server', async (t) => {
  const media = { mediaRoot: '/srv', checkFile: false };
  const view = downloadView(() => plainFile('mine', { path: '/srv/a', url: async () => '/there' }), {
    limitRate: 5000,
    serveMethod: 'redirect',
  });
  const nginx = await serve(t, xAccelRedirect({ ...media, mediaUrl: '/p', limitRate: 9 }), view);
  t.like(await nginx.get(), { text: '', headers: { 'x-accel-limit-rate': '5000' } });
  for (const offload of [
    xAccelRedirect({ ...media, mediaUrl: '/p', server: 'caddy' }),
    xSendfile({ ...media, server: 'apache' }),
    xSendfile({ ...media, server: 'lighttpd' }),
    internalRedirect({ ...media, mediaUrl: '/p' }),
    downloads(),
  ]) {
    t.like(await (await serve(t, offload, view)).get(), { status: 200, text: 'mine' });
  }
});

test("the interceptor's rate also holds for what it leaves to the app", async (t) => {
  const offload = xAccelRedirect({ mediaRoot: '/srv', mediaUrl: '/p', checkFile: false, limitRate: 100_000 });
  const app = await serve(
    t,
    offload,
    downloadView(() => plainFile(BLOCK, { path: '/srv/a' }), { etag: 'hash' }),
  );
  const start = performance.now();
  t.true((await app.get('/', { 'if-match': '"hash"' })).body.equals(BLOCK));
  t.true(performance.now() - start > 850);
});

test('a rate for a remote file turns buffering on', async (t) => {
  const offload = xAccelRedirect({ remote: { origins: ['http://127.0.0.1:1'] }, buffering: false });
  const app = await serve(
    t,
    offload,
    downloadView(() => plainFile('', { url: async () => 'http://127.0.0.1:1/a' }), { limitRate: 7 }),
  );
  t.like((await app.get()).headers, { 'x-accel-limit-rate': '7', 'x-accel-buffering': 'yes' });
});
