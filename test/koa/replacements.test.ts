// Middleware above us gives another answer in place of a range, a 304, a redirect, a 412 or a 416.
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { downloadView, sendfile } from '../../lib/index.js';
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
