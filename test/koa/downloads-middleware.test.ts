import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import Router from '@koa/router';
import test from 'ava';
import supertest from 'supertest';
import {
  DownloadResponse,
  downloads,
  downloadView,
  interceptDownloads,
  LocalFile,
  MemoryStorage,
} from '../../lib/index.js';
import { afterwards, beforehand, http2Session, KOAS, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise, plainFile } from '../helpers/files.js';

const download = (file = plainFile()) => new DownloadResponse(file);
const assign = (file) => (ctx) => {
  ctx.body = download(file);
};
const SENT = { status: 200, text: '0123456789', headers: { 'content-type': 'text/plain; charset=utf-8' } };
const NO_TRACE = { 'content-disposition': undefined, etag: undefined, 'cache-control': undefined };

// Koa's HTML page for a redirect differs between versions, and its plain text does not.
const AS_TEXT = { accept: 'text/plain' };

for (const [koa, Koa] of KOAS) {
  const serve = (t, ...middleware) => serveOn(Koa, t, ...middleware);

  for (const [way, ...middleware] of [
    ['a view alone', downloadView(() => download())],
    ['a view that returns a file source', downloadView(async () => plainFile())],
    ['a view that assigns', downloadView(assign())],
    ['assigning', downloads(), assign()],
    ['assigning over another body', downloads(), beforehand((ctx) => (ctx.body = { a: 1 })), assign()],
    ['assigning before downloads()', beforehand(assign()), downloads()],
    ['assigning below an interceptor alone', interceptDownloads(() => undefined), assign()],
    ['returning', downloads(), () => download()],
    ['returning through a router', downloads(), new Router().get('/', async () => download()).routes()],
  ]) {
    test(`${koa}: a way in: ${way}`, async (t) => {
      t.like(await (await serve(t, ...middleware)).get(), SENT);
    });
  }

  test(`${koa}: a returned download is not taken if the request is answered`, async (t) => {
    for (const [answer, expected] of [
      [(ctx) => (ctx.body = 'mine'), { status: 200, text: 'mine' }],
      [(ctx) => (ctx.status = 404), { status: 404, text: 'Not Found' }],
    ]) {
      const app = await serve(t, downloads(), beforehand(answer), () => download());
      t.like(await app.get(), expected);
    }
  });

  test(`${koa}: an assigned download with nothing to deliver it says what to add`, async (t) => {
    const app = await serve(t, assign());
    t.is((await app.get()).status, 500);
    t.regex(app.errors[0].message, /app\.use\(downloads\(\)\)/);
  });

  test(`${koa}: the body is the download until delivery, and ordinary afterwards`, async (t) => {
    const seen = [];
    const look = afterwards((ctx) => seen.push(ctx.body));
    const file = plainFile(noise(200_000));
    await (
      await serve(
        t,
        look,
        downloads(),
        look,
        downloadView(() => file),
      )
    ).get();
    t.true(seen[0] instanceof DownloadResponse);
    t.is(seen[0].file, file);
    t.is(JSON.stringify(seen[0]), '"[DownloadResponse]"');
    t.true(seen[1] instanceof Readable || Buffer.isBuffer(seen[1]));
  });

  for (const [change, act, expected] of [
    ['a new body', (ctx) => (ctx.body = { a: 1 }), { status: 200, text: '{"a":1}' }],
    ['no body', (ctx) => (ctx.body = null), { status: 204, text: '' }],
    ['status 403', (ctx) => (ctx.status = 403), { status: 403, text: 'Forbidden' }],
    ['a redirect', (ctx) => ctx.redirect('/login'), { status: 302, text: 'Redirecting to /login.' }],
    ['an error', (ctx) => ctx.throw(402), { status: 402, text: 'Payment Required' }],
  ]) {
    test(`${koa}: ${change} before delivery opens nothing`, async (t) => {
      const file = plainFile();
      const app = await serve(
        t,
        downloads(),
        afterwards(act),
        downloadView(() => file),
      );
      t.like(await app.get('/', AS_TEXT), { ...expected, headers: NO_TRACE });
      t.like(file, { stats: 0, opened: { length: 0 } });
    });

    test(`${koa}: ${change} after delivery sends none of the file, and closes it`, async (t) => {
      const file = plainFile(noise(2_000_000));
      const app = await serve(
        t,
        afterwards(act),
        downloadView(() => file),
      );
      t.like(await app.get('/', AS_TEXT), {
        ...expected,
        complete: true,
        ...(expected.status >= 300 && { headers: NO_TRACE }),
      });
      await until(() => file.opened[0].destroyed);
    });
  }

  test(`${koa}: a denied request with the right ETag is 403 and has no ETag or Last-Modified`, async (t) => {
    const deny = afterwards((ctx) => (ctx.status = 403));
    for (const order of [[downloads(), deny], [deny]]) {
      const app = await serve(
        t,
        ...order,
        downloadView(() => plainFile()),
      );
      const response = await app.get('/', { 'if-none-match': '"v1"' });
      t.like(response, { status: 403, headers: { ...NO_TRACE, 'last-modified': undefined } });
    }
  });

  test(`${koa}: a status such as 201 is kept, with the whole file`, async (t) => {
    const app = await serve(
      t,
      beforehand((ctx) => (ctx.status = 201)),
      downloadView(() => plainFile()),
    );
    t.like(await app.get('/', { range: 'bytes=0-1', 'if-none-match': '"v1"' }), { ...SENT, status: 201 });
  });

  test(`${koa}: an error handler can answer with a download of its own`, async (t) => {
    const fallback = (ctx, next) => next().catch(() => downloadView(() => plainFile())(ctx));
    const broken = plainFile('', { stat: () => Promise.reject(new Error('gone')) });
    t.like(
      await (
        await serve(
          t,
          fallback,
          downloadView(() => broken),
        )
      ).get(),
      SENT,
    );
  });

  test(`${koa}: other responses pass through untouched`, async (t) => {
    const app = await serve(t, downloads({ cacheControl: 'max-age=1' }), (ctx) => {
      ctx.body = { a: 1 };
    });
    await supertest(app.server).get('/').expect('Content-Type', /json/).expect(200, { a: 1 });
    t.like((await app.get()).headers, NO_TRACE);
  });

  test(`${koa}: HTTP/2 gets the same download`, async (t) => {
    const content = noise(3_000_000);
    const { app, errors } = await serve(
      t,
      downloadView(() => plainFile(content)),
    );
    const session = await http2Session(t, app);
    t.true((await buffer(session.request())).equals(content));
    t.true((await buffer(session.request({ range: 'bytes=5-' }))).equals(content.subarray(5)));
    t.deepEqual(errors, []);
  });
}

for (const [koa, Koa] of KOAS) {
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
}
