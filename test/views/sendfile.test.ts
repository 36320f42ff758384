import test from 'ava';
import { downloads, interceptDownloads, sendfile, VirtualFile, xAccelRedirect } from '../../lib/index.js';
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

test('is offloaded like any other download', async (t) => {
  const root = await folder(t, { 'a.txt': 'hello' });
  const app = await serve(t, xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' }), (ctx) =>
    sendfile(ctx, 'a.txt', { root }),
  );
  t.like((await app.get()).headers, {
    'x-accel-redirect': '/p/a.txt',
    'content-disposition': 'inline; filename="a.txt"',
  });
});

for (const [koa, Koa] of KOAS) {
  test(`${koa}: a route can catch sendfile's missing file below any checking middleware`, async (t) => {
    const root = await folder(t, { placeholder: 'instead' });
    const media = { mediaRoot: root, mediaUrl: '/p' };
    const route = (ctx) =>
      sendfile(ctx, 'none', { root }).catch(() => sendfile(ctx, 'placeholder', { root }));
    for (const [outer, text, target] of [
      [[], 'instead'],
      [[downloads()], 'instead'],
      [[xAccelRedirect(media)], '', '/p/placeholder'],
      [[xAccelRedirect({ ...media, checkFile: false })], '', '/p/none'],
      [[interceptDownloads(() => new VirtualFile('swapped', { name: 'a' }))], 'swapped'],
    ]) {
      const app = await serveOn(Koa, t, ...outer, route);
      t.like(await app.get(), { status: 200, text, headers: { 'x-accel-redirect': target } });
    }
  });

  test(`${koa}: sendfile without await gives the file or an error, never an empty success`, async (t) => {
    const root = await folder(t, { a: 'mine' });
    const route = (ctx) => void sendfile(ctx, ctx.path.slice(1), { root });
    const alone = await serveOn(Koa, t, route);
    t.deepEqual(
      [(await alone.get('/a')).status, (await alone.head('/a')).status, (await alone.get('/none')).status],
      [500, 500, 500],
    );
    t.regex(alone.errors[0].message, /await it/);
    const below = await serveOn(Koa, t, downloads(), route);
    t.deepEqual([(await below.get('/a')).text, (await below.get('/none')).status], ['mine', 404]);
  });
}
