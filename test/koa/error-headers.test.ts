import { setImmediate as nextTurn } from 'node:timers/promises';
import cors from '@koa/cors';
import test from 'ava';
import {
  DownloadError,
  downloads,
  downloadView,
  LocalFile,
  objectView,
  sendfile,
  signedLinks,
} from '../../lib/index.js';
import { beforehand, KOAS, serve, serveOn } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';

const MISSING = '/no/such/file';
const ERRORS = {
  'a missing file': [404, downloadView(() => new LocalFile(MISSING))],
  'a view that returns nothing': [404, downloadView(() => undefined)],
  'a view that throws': [404, downloadView((ctx) => ctx.throw(404))],
  'sendfile alone': [404, (ctx) => sendfile(ctx, MISSING)],
  'sendfile below downloads()': [404, downloads(), (ctx) => sendfile(ctx, MISSING)],
  'stat() below downloads()': [404, downloads(), () => new LocalFile(MISSING).stat()],
  'a forbidden record': [403, objectView({ load: () => ({}), authorize: () => false })],
  'an unsigned link': [403, signedLinks({ secrets: ['s'.repeat(32)] }).verify],
};

const handler = (ctx, next) => next().catch(({ status }) => Object.assign(ctx, { status, body: 'Sorry' }));
const cacheable = beforehand((ctx) => ctx.set('Cache-Control', 'public, max-age=60'));

for (const [koa, Koa] of KOAS) {
  for (const [cause, [status, ...chain]] of Object.entries(ERRORS)) {
    test(`${koa}: no cache may keep the error for ${cause}`, async (t) => {
      for (const outer of [[], [handler], [handler, cacheable]]) {
        const app = await serveOn(Koa, t, ...outer, ...chain);
        t.like(await app.get(), { status, headers: { 'cache-control': 'no-store' } });
      }
    });
  }

  test(`${koa}: no cache may keep the error of a source in a route without our middleware`, async (t) => {
    const app = await serveOn(Koa, t, () => new LocalFile(MISSING).stat());
    t.like(await app.get(), { status: 404, headers: { 'cache-control': 'no-store' } });
  });

  test(`${koa}: a route that catches the error keeps its own Cache-Control`, async (t) => {
    const root = await folder(t, { placeholder: 'instead' });
    for (const [recover, expected] of [
      [(ctx) => sendfile(ctx, 'placeholder', { root }), 'private, no-cache'],
      [(ctx) => ((ctx.status = 404), ctx.set('Cache-Control', 'max-age=5')), 'max-age=5'],
    ]) {
      const app = await serveOn(Koa, t, (ctx) => sendfile(ctx, MISSING).catch(() => recover(ctx)));
      t.is((await app.get()).headers['cache-control'], expected);
    }
  });

  test(`${koa}: an error keeps the headers that the app gave it`, async (t) => {
    const headers = { 'access-control-allow-origin': '*', vary: 'Cookie', 'www-authenticate': 'Basic' };
    const own = await serveOn(
      Koa,
      t,
      downloadView((ctx) => ctx.throw(401, { headers })),
    );
    t.like(await own.get(), { status: 401, headers });

    const error = Object.assign(new Error('busy'), {
      status: 429,
      headers: new Headers({ 'retry-after': '5' }),
    });
    const foreign = await serveOn(
      Koa,
      t,
      handler,
      downloadView(() => Promise.reject(error)),
    );
    await foreign.get();
    t.is(error.headers.get('retry-after'), '5');
  });

  test(`${koa}: a shared error takes no CORS header from a download to an ordinary route`, async (t) => {
    const fail = () => Promise.reject(shared);
    const shared = new DownloadError('Still being scanned', { status: 409 });
    const download = await serveOn(Koa, t, cors(), downloadView(fail));
    t.like(await download.get('/', { origin: 'https://a.test' }), {
      status: 409,
      headers: { 'access-control-allow-origin': '*' },
    });
    const ordinary = await (await serveOn(Koa, t, fail)).get();
    t.is(ordinary.status, 409);
    t.is(ordinary.headers['access-control-allow-origin'], undefined);
  });

  test(`${koa}: an error object that requests share gives none of them another's CORS headers`, async (t) => {
    const shared = new DownloadError('Still being scanned', { status: 409 });
    const slowly = (_ctx, next) => next().finally(nextTurn);
    const allow = cors({ origin: (ctx) => ctx.get('Origin') });
    for (const view of [
      downloadView(() => plainFile('', { stat: () => Promise.reject(shared) })),
      downloadView(() => Promise.reject(shared)),
    ]) {
      const apps = [
        await serveOn(Koa, t, slowly, allow, view),
        await serveOn(Koa, t, slowly, downloads(), allow, view),
        await serveOn(Koa, t, slowly, view),
      ];
      const ask = async (_, at) => {
        const origin = `https://${at}.test`;
        const { headers } = await apps[at % 3].get('/', { origin });
        t.is(headers['access-control-allow-origin'], at % 3 === 2 ? undefined : origin);
      };
      await Promise.all(Array.from({ length: 30 }, ask));
    }
  });
}

test('no cache may keep a 412 or a 416', async (t) => {
  const view = downloadView(() => plainFile('hello'));
  const app = await serve(t, cacheable, view);
  const headers = { 'cache-control': 'no-store' };
  t.like(await app.get('/', { 'if-match': '"other"' }), { status: 412, headers });
  t.like(await app.get('/', { range: 'bytes=99-' }), { status: 416, headers });
});

test('no cache may keep a 416 of a route that has set only Expires', async (t) => {
  const expiring = beforehand((ctx) => ctx.set('Expires', 'Fri, 01 Jan 2100 00:00:00 GMT'));
  const app = await serve(
    t,
    expiring,
    downloadView(() => plainFile('hello')),
  );
  t.like(await app.get('/', { range: 'bytes=99-' }), {
    status: 416,
    headers: { 'cache-control': 'no-store' },
  });
});
