// Downloads among the mistakes and habits of ordinary app code.
import cors from '@koa/cors';
import test from 'ava';
import {
  downloads,
  downloadView,
  interceptDownloads,
  LocalFile,
  MemoryStorage,
  sendfile,
  VirtualFile,
  xAccelRedirect,
} from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { abandon, savedName, until } from '../helpers/client.js';
import { folder, noise, plainFile } from '../helpers/files.js';

const ORIGIN = { origin: 'https://app.test' };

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

  test(`${koa}: an error keeps the headers of CORS middleware below ours`, async (t) => {
    const root = await folder(t);
    for (const ours of [
      xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' }),
      downloads(),
      interceptDownloads((_, ctx) => ctx.throw(404)),
    ]) {
      const app = await serveOn(
        Koa,
        t,
        ours,
        cors(),
        downloadView(() => new LocalFile('none', { root })),
      );
      t.like(await app.get('/', ORIGIN), {
        status: 404,
        headers: { 'access-control-allow-origin': '*', vary: 'Origin' },
      });
    }
  });

  test(`${koa}: a built-in source can be the body, and never shows its path`, async (t) => {
    const root = await folder(t, { a: 'mine' });
    const storage = new MemoryStorage();
    await storage.save('a', 'mine');
    for (const make of [() => new LocalFile('a', { root }), () => storage.file('a')]) {
      const assign = (ctx, next) => ((ctx.body = make()), next());
      for (const chain of [
        [downloads(), assign],
        [assign, downloads()],
        [downloads(), make],
      ]) {
        t.like(await (await serveOn(Koa, t, ...chain)).get(), { status: 200, text: 'mine' });
      }
      const bare = await serveOn(Koa, t, assign);
      t.is((await bare.get()).status, 500);
      t.like(bare.errors, [{ code: 'NOT_DELIVERED' }]);
      t.is(JSON.stringify({ file: make() }), '{"file":{"name":"a"}}');
    }
  });

  test(`${koa}: middleware that waits for the body's end or error is released`, async (t) => {
    function* content(isFailing) {
      do yield noise(100_000);
      while (!isFailing);
      throw new Error('boom');
    }
    const events = [];
    const wait = afterwards(
      (ctx) => void ctx.body.on('end', () => events.push('end')).on('error', () => events.push('error')),
    );
    const app = await serveOn(
      Koa,
      t,
      wait,
      downloadView((ctx) => new VirtualFile(() => content(ctx.query.fail), { name: 'a' })),
    );
    t.false((await app.get('/?fail=1')).complete);
    await abandon(app.url);
    await until(() => events.length === 2 && app.outcomes.length === 2);
    t.deepEqual([events, app.errors.length], [['error', 'error'], 1]);
  });
}

test('a cross-origin fetch can read the name and the range headers', async (t) => {
  const late = afterwards((ctx) => ctx.set('Access-Control-Allow-Origin', '*'));
  const ours = 'Content-Disposition, Content-Range, Accept-Ranges, ETag';
  for (const [outer, exposed] of [
    [[cors()], ours],
    [[late], ours],
    [
      [cors({ exposeHeaders: ['X-Id', 'etag'] })],
      'X-Id, etag, Content-Disposition, Content-Range, Accept-Ranges',
    ],
    [[cors({ origin: () => '' })], undefined],
  ]) {
    const app = await serve(
      t,
      ...outer,
      downloadView(() => plainFile()),
    );
    t.is((await app.get('/', ORIGIN)).headers['access-control-expose-headers'], exposed);
  }
});

test('a range that covers the whole file is completed', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile()),
  );
  for (const range of ['0-', '0-999', '-10', '1-']) await app.get('/', { range: `bytes=${range}` });
  await until(() => app.outcomes.length === 4);
  t.deepEqual(
    app.outcomes.map(({ result }) => result),
    ['completed', 'completed', 'completed', 'partial'],
  );
  t.like(app.outcomes[0], { status: 206, size: 10, ranges: [{ start: 0, end: 9 }] });
  t.true(app.outcomes[0].durationMs > 0);
});

test('a name of 250 bytes is shortened to what browsers and wget can save', async (t) => {
  for (const stem of ['x'.repeat(246), 'é'.repeat(123)]) {
    const app = await serve(
      t,
      downloadView(() => plainFile(), { filename: `${stem}.pdf` }),
    );
    const name = savedName((await app.get()).headers['content-disposition']);
    t.deepEqual([Buffer.byteLength(name), name.slice(-4)], [230, '.pdf']);
  }
});

test("an app's error listener that throws does not reach the event loop", async (t) => {
  const onFinish = () => Promise.reject(new Error('first'));
  const { app, get, errors } = await serve(
    t,
    downloadView(() => new VirtualFile(() => ['a'], { name: 'a', size: 2 }), { onFinish }),
  );
  app.on('error', () => {
    throw new Error('second');
  });
  t.false((await get()).complete);
  await until(() => errors.length === 2);
});
