// Middleware above us gives another answer in place of a range, a 304, a redirect, a 412 or a 416.
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { downloadView, interceptDownloads, ProxiedDownloadResponse, sendfile } from '../../lib/index.js';
import { afterwards, beforehand, KOAS, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, plainFile } from '../helpers/files.js';
import { hostApp } from '../helpers/hosts.js';

const view = downloadView((ctx) =>
  plainFile('secret', ctx.path === '/redirected' ? { url: async () => '/secret' } : {}),
);
const RANGE = { range: 'bytes=3-' };
const FRESH = { 'if-none-match': '"v1"' };
const PLANNED = { 206: ['/', RANGE], 304: ['/', FRESH], 302: ['/redirected'] };
const REFUSED = { 412: { 'if-match': '"v0"' }, 416: { range: 'bytes=99-' } };

for (const [koa, Koa] of KOAS) {
  for (const [planned, request] of Object.entries(PLANNED)) {
    test(`${koa}: a body that replaces a ${planned} has status 200, and its own type`, async (t) => {
      const root = await folder(t, { teaser: 'Teaser' });
      for (const [make, text, type] of [
        [() => ({ a: 1 }), '{"a":1}', 'application/json; charset=utf-8'],
        [() => 'Teaser', 'Teaser', 'text/plain; charset=utf-8'],
        [() => createReadStream(join(root, 'teaser')), 'Teaser', 'application/octet-stream'],
      ]) {
        const replace = afterwards((ctx) => (ctx.body = make()));
        const app = await serveOn(Koa, t, replace, view);
        const headers = { 'content-type': type, 'content-range': undefined, location: undefined };
        t.like(await app.get(...request), { status: 200, text, headers });
      }
    });
  }

  test(`${koa}: a download that replaces another is planned afresh`, async (t) => {
    const root = await folder(t, { teaser: 'Teaser' });
    const replace = afterwards((ctx) => sendfile(ctx, 'teaser', { root }));
    const app = await serveOn(Koa, t, replace, view);
    t.like(await app.get('/', RANGE), {
      status: 206,
      text: 'ser',
      headers: { 'content-range': 'bytes 3-5/6' },
    });
    t.like(await app.get('/', { ...RANGE, 'if-range': '"v1"' }), { status: 200, text: 'Teaser' });
    t.like(await app.get('/', FRESH), { status: 200, text: 'Teaser' });
    t.like(await app.get('/redirected'), { status: 200, text: 'Teaser' });
    t.like(await app.get('/', REFUSED[416]), { status: 416, headers: { 'content-range': 'bytes */6' } });
  });

  test(`${koa}: a range that a wrapper reads late does not pass for the whole file`, async (t) => {
    async function* withTitle(ctx, body) {
      yield 'Title';
      await until(() => ctx.headerSent);
      yield* body;
    }
    const wrap = afterwards((ctx) => (ctx.body = Readable.from(withTitle(ctx, ctx.body))));
    const { ask } = await hostApp(t, 'HTTP/1.1', Koa, wrap, view);
    t.like(await ask({ path: '/', headers: RANGE }), { complete: false });
  });

  test(`${koa}: a redirect can replace a redirect`, async (t) => {
    for (const redirect of [
      (ctx) => ctx.redirect('/login'),
      (ctx) => Object.assign(ctx, { status: 302, body: 'Log in' }).set('Location', '/login'),
    ]) {
      const app = await serveOn(Koa, t, afterwards(redirect), view);
      t.like(await app.get('/redirected'), { status: 302, headers: { location: '/login' } });
    }
  });

  test(`${koa}: middleware that encodes every body does not make an empty file of a 304`, async (t) => {
    const encode = afterwards((ctx) => (ctx.body = gzipSync(ctx.body)));
    t.is((await (await serveOn(Koa, t, encode, view)).get('/', FRESH)).status, 304);
  });

  test(`${koa}: a 412 or a 416 that an error formatter rewrites is not cached, and keeps Content-Range`, async (t) => {
    const cacheable = beforehand((ctx) => ctx.set('Cache-Control', 'public, max-age=60'));
    for (const format of [
      (ctx) => (ctx.body = { error: ctx.status }),
      (ctx) => Object.assign(ctx, { status: ctx.status, body: 'Sorry' }),
      (ctx) => ctx.throw(ctx.status),
    ]) {
      const app = await serveOn(Koa, t, afterwards(format), cacheable, view);
      const headers = { 'cache-control': 'no-store' };
      t.like(await app.get('/', REFUSED[412]), { status: 412, headers });
      t.like(await app.get('/', REFUSED[416]), {
        status: 416,
        headers: { ...headers, 'content-range': 'bytes */6' },
      });
    }
  });

  test(`${koa}: status 200 after a 304 is no error on HTTP/2`, async (t) => {
    for (const succeed of [(ctx) => (ctx.status = 200), (ctx) => (ctx.res.statusCode = 200)]) {
      const streamErrors = [];
      const listen = beforehand(({ res }) => res.stream.on('error', (error) => streamErrors.push(error)));
      const { ask, errors, outcomes } = await hostApp(t, 'HTTP/2', Koa, listen, afterwards(succeed), view);
      t.like(await ask({ path: '/', headers: FRESH }), { status: 304, complete: true });
      await until(() => outcomes.length === 1);
      t.deepEqual([...errors, ...streamErrors], []);
    }
  });
}

const withCookie = downloadView(
  (ctx) => plainFile('secret', ctx.path === '/redirected' ? { url: async () => '/secret' } : {}),
  { headers: { 'Set-Cookie': 'download=secret' } },
);
const offloadOne = interceptDownloads((download, ctx) =>
  ctx.path === '/offloaded' ? new ProxiedDownloadResponse(download, { 'X-Sendfile': '/secret' }) : undefined,
);
const EVERY_PLAN = [...Object.values(PLANNED), ['/offloaded']];
const NO_TRACE = Object.fromEntries(
  ['location', 'x-sendfile', 'content-range', 'set-cookie'].map((name) => [name, undefined]),
);
const pastKoa = (write) => (ctx) => ((ctx.respond = false), write(ctx.res, ctx));

for (const [koa, Koa] of KOAS) {
  const above = (t, act) => serveOn(Koa, t, afterwards(act), offloadOne, withCookie);

  test(`${koa}: a denial may pipe a page of its own to ctx.res`, async (t) => {
    const app = await above(
      t,
      pastKoa((res) => ((res.statusCode = 403), Readable.from(['No']).pipe(res))),
    );
    for (const request of EVERY_PLAN) {
      t.like(await app.get(...request), { status: 403, text: 'No', headers: NO_TRACE }, String(request));
    }
  });

  test(`${koa}: a denial that pipes the file to ctx.res through a lazy wrapper is closed`, async (t) => {
    const deny = pastKoa((res, { body }) => ((res.statusCode = 403), Readable.from(body).pipe(res)));
    const large = downloadView(() => plainFile('secret'.repeat(100_000)));
    const app = await serveOn(Koa, t, afterwards(deny), large);
    await t.throwsAsync(app.get('/'), { code: 'ECONNRESET' });
  });

  test(`${koa}: a success that is written to ctx.res has no way to the file`, async (t) => {
    const whole = await above(t, ({ res }) => ((res.statusCode = 200), res.end('No')));
    const headersFirst = await above(
      t,
      pastKoa((res) => res.writeHead(200).end('No')),
    );
    for (const path of ['/redirected', '/offloaded']) {
      t.like(await whole.get(path), { status: 200, text: 'No', headers: NO_TRACE }, path);
      await t.throwsAsync(headersFirst.get(path), { code: 'ECONNRESET' });
    }
  });

  test(`${koa}: code that writes our own body to ctx.res sends what was planned`, async (t) => {
    const app = await above(
      t,
      pastKoa((res, { body }) => Readable.from(body).pipe(res.writeHead(200))),
    );
    t.like(await app.get('/', RANGE), { status: 206, text: 'ret' });
    t.like(await app.get('/redirected'), { status: 302, headers: { location: '/secret' } });
    t.like(await app.get('/offloaded'), { status: 200, headers: { 'x-sendfile': '/secret' } });
  });

  test(`${koa}: a redirect to the login page has none of the download's cookies`, async (t) => {
    const toLogin = afterwards((ctx) => (ctx.set('Location', '/login'), (ctx.status = 302)));
    const app = await serveOn(Koa, t, toLogin, withCookie);
    t.like(await app.get('/redirected'), { status: 302, headers: { ...NO_TRACE, location: '/login' } });
  });

  test(`${koa}: a denial removes a cookie to which middleware has added attributes`, async (t) => {
    const secure = afterwards((ctx) => ctx.set('Set-Cookie', `${ctx.response.get('Set-Cookie')}; Secure`));
    const deny = afterwards((ctx) => (ctx.status = 403));
    const app = await serveOn(Koa, t, deny, secure, withCookie);
    t.like(await app.get('/'), { status: 403, headers: NO_TRACE });
  });
}
