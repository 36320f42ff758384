import test from 'ava';
import { sendfile, xAccelRedirect } from '../../lib/index.js';
import { KOAS, pathOf, serve, serveOn } from '../helpers/app.js';
import { folder } from '../helpers/files.js';

for (const [koa, Koa] of KOAS) {
  test(`${koa}: sends a file inline with no other middleware`, async (t) => {
    const root = await folder(t, { 'a.txt': 'hello' });
    const app = await serveOn(Koa, t, (ctx) => sendfile(ctx, pathOf(ctx), { root }));
    t.like(await app.get('/a.txt'), {
      text: 'hello',
      headers: { 'content-disposition': 'inline; filename="a.txt"' },
    });
    t.like(await app.get('/a.txt', { range: 'bytes=1-2' }), { status: 206, text: 'el' });
    t.is((await app.get('/..%2Fa.txt')).status, 404);
  });
}

test('takes the options of a response', async (t) => {
  const root = await folder(t, { 'a.txt': 'hello' });
  for (const options of [{ attachment: true }, { inlineTypes: ['image/*'] }]) {
    const app = await serve(t, (ctx) => sendfile(ctx, 'a.txt', { root, filename: 'b.txt', ...options }));
    t.is((await app.get()).headers['content-disposition'], 'attachment; filename="b.txt"');
  }
});

test('is handed off like any other download', async (t) => {
  const root = await folder(t, { 'a.txt': 'hello' });
  const app = await serve(t, xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' }), (ctx) =>
    sendfile(ctx, 'a.txt', { root }),
  );
  t.like((await app.get()).headers, {
    'x-accel-redirect': '/p/a.txt',
    'content-disposition': 'inline; filename="a.txt"',
  });
});
