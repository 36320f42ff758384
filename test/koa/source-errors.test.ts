import { Readable } from 'node:stream';
import test from 'ava';
import compress from 'koa-compress';
import { DownloadError, downloadView, VirtualFile } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { request, until } from '../helpers/client.js';
import { noise, plainFile } from '../helpers/files.js';

const boom = () => Object.assign(new Error('boom at /secret/path'), { code: 'ENOENT' });
const generated = (content, size) => new VirtualFile(content, { name: 'a.txt', size });

const EARLY = {
  'stat() fails': () => plainFile('', { stat: () => Promise.reject(boom()) }),
  'open() fails': () => plainFile('abc', { open: () => Promise.reject(boom()) }),
  'the stream fails at once': () =>
    generated(
      () =>
        new Readable({
          read() {
            this.destroy(boom());
          },
        }),
    ),
  'the stream has failed already': () => generated(new Readable().destroy(boom())),
  'the source gives nothing of what it declared': () => generated(() => [], 10),
  'the source gives more than it declared': () => generated(() => ['abc', 'd'], 3),
};

function* failing() {
  yield noise(1000);
  throw boom();
}

const LATE = {
  'fails after 1 kB': () => generated(failing),
  'fails after 1 kB of a known size': () => generated(failing, 5000),
  'ends early': () => generated(() => [noise(1000)], 5000),
  'runs over': () => generated(() => [noise(1000), noise(1000), 'more'], 2000),
  'closes without an end': () => {
    const stream = new Readable({ read() {} });
    stream.push(noise(1000));
    return generated(() => stream.once('data', () => setImmediate(() => stream.destroy())).pause());
  },
};

for (const [koa, Koa] of KOAS) {
  for (const [fault, make] of Object.entries(EARLY)) {
    test(`${koa}: ${fault}: a 500 with none of the download's headers`, async (t) => {
      const options = { cacheControl: 'max-age=31536000', etag: 'v1', headers: { 'X-Doc': '7' } };
      const none = {
        'cache-control': 'no-store',
        etag: undefined,
        'content-disposition': undefined,
        'x-doc': undefined,
      };
      const bare = await serveOn(Koa, t, downloadView(make, options));
      t.like(await bare.get(), { status: 500, text: 'Internal Server Error', headers: none });
      t.is(bare.errors.length, 1);
      t.true(bare.errors[0] instanceof DownloadError);

      const handler = (ctx, next) =>
        next().catch(({ status }) => Object.assign(ctx, { status, body: { sorry: true } }));
      const handled = await serveOn(Koa, t, handler, downloadView(make, options));
      t.like(await handled.get(), { status: 500, text: '{"sorry":true}', headers: none });
    });
  }

  for (const [fault, make] of Object.entries(LATE)) {
    for (const neighbours of [[], [compress({ threshold: 0 })]]) {
      test(`${koa}: a source that ${fault}${neighbours.length ? ', compressed' : ''}: a closed connection and one report`, async (t) => {
        const app = await serveOn(Koa, t, ...neighbours, downloadView(make));
        const headers = { 'accept-encoding': 'gzip', connection: 'keep-alive' };
        t.like(await request(app.url, { headers }), { status: 200, complete: false });
        await until(() => app.errors.length > 0);
        await app.head();
        t.is(app.errors.length, 1);
      });
    }
  }

  test(`${koa}: a source can refuse with a status of its own`, async (t) => {
    const stat = () => Promise.reject(new DownloadError('Still being scanned', { status: 409 }));
    const app = await serveOn(
      Koa,
      t,
      downloadView(() => plainFile('', { stat })),
    );
    t.like(await app.get(), { status: 409, text: 'Still being scanned' });
  });

  test(`${koa}: headers that were flushed early give a closed connection, not an empty file`, async (t) => {
    const app = await serveOn(
      Koa,
      t,
      downloadView((ctx) => {
        ctx.status = 200;
        ctx.flushHeaders();
        return plainFile();
      }),
    );
    t.false((await app.get().catch(() => ({ complete: false }))).complete);
    await until(() => app.errors.length > 0);
    t.like(app.errors, [{ code: 'HEADERS_SENT' }]);
  });
}
