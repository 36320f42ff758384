import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import cors from '@koa/cors';
import etag from '@koa/etag';
import test from 'ava';
import compress from 'koa-compress';
import oldCompress from 'koa-compress-5.1';
import conditional from 'koa-conditional-get';
import logger from 'koa-logger';
import { DownloadResponse, downloads, LocalFile, xAccelRedirect } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { folder, noise } from '../helpers/files.js';

const MIDDLEWARE = {
  'koa-compress': () => [compress({ threshold: 0 })],
  'koa-compress 5.1': () => [oldCompress({ threshold: 0 })],
  '@koa/etag': () => [etag()],
  'koa-conditional-get': () => [conditional()],
  'koa-logger': () => [logger(() => {})],
  '@koa/cors': () => [cors()],
  'all of them': () => [logger(() => {}), cors(), compress({ threshold: 0 }), conditional(), etag()],
};

const FILES = {
  'small.txt': noise(1000).toString('hex'),
  'large.txt': noise(300_000).toString('hex'),
  'empty.txt': '',
};
const ASK = { 'accept-encoding': 'gzip', origin: 'http://localhost' };
const inflated = ({ headers, body }) =>
  String(headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body);

for (const [koa, Koa] of KOAS) {
  for (const [name, make] of Object.entries(MIDDLEWARE)) {
    for (const side of ['outside', 'inside']) {
      const serve = (t, root, ours) =>
        serveOn(Koa, t, ...(side === 'outside' ? [...make(), ours] : [ours, ...make()]), (ctx) => {
          if (ctx.query.typed) ctx.type = 'text';
          ctx.body = new DownloadResponse(new LocalFile(join(root, ctx.path)));
        });

      test(`${koa}: downloads stay whole with ${name} ${side}`, async (t) => {
        const app = await serve(t, await folder(t, FILES), downloads());
        for (const [file, content] of Object.entries(FILES)) {
          for (const path of [`/${file}`, `/${file}?typed=1`]) {
            const whole = await app.get(path, ASK);
            t.like(whole, {
              status: 200,
              complete: true,
              headers: { 'content-type': 'text/plain; charset=utf-8' },
            });
            t.true(inflated(whole) === content);
            t.is((await app.get(path, { ...ASK, 'if-none-match': whole.headers.etag })).status, 304);
            t.like(await app.head(path, ASK), {
              status: 200,
              headers: { 'content-length': String(content.length) },
            });
            if (!content) continue;
            const part = await app.get(path, { ...ASK, range: 'bytes=10-' });
            t.like(part, { status: 206, headers: { 'content-encoding': undefined } });
            t.true(part.text === content.slice(10));
          }
        }
        t.deepEqual(app.errors, []);
      });

      test(`${koa}: an offloaded response stays empty with ${name} ${side}`, async (t) => {
        const root = await folder(t, FILES);
        const app = await serve(t, root, xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' }));
        t.like(await app.get('/large.txt', ASK), {
          status: 200,
          text: '',
          headers: {
            'x-accel-redirect': '/p/large.txt',
            'content-length': '0',
            'content-encoding': undefined,
            etag: (await new LocalFile('large.txt', { root }).stat()).etag,
          },
        });
      });
    }
  }

  test(`${koa}: no client can resume from a compressed download`, async (t) => {
    const root = await folder(t, FILES);
    const app = await serveOn(
      Koa,
      t,
      compress(),
      downloads(),
      () => new DownloadResponse(new LocalFile('large.txt', { root })),
    );
    const { headers } = await app.get('/', ASK);
    t.like(headers, { 'content-encoding': 'gzip', 'accept-ranges': 'none' });
    t.is((await app.get('/', { range: 'bytes=10-', 'if-range': headers.etag })).status, 200);
  });
}
