// Middleware below ours waits for a download's bytes, which come only after it has returned.
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { downloads, downloadView, interceptDownloads, LocalFile } from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, plainFile } from '../helpers/files.js';

const READERS = {
  'data and end': ({ body }) => new Promise((resolve) => body.on('data', () => {}).on('end', resolve)),
  'the first chunk': ({ body }) => once(body, 'data'),
  'a pipe whose errors nobody hears': ({ body }) => once(body.pipe(new PassThrough()), 'finish'),
  'toArray()': ({ body }) => body.toArray(),
  'map()': (ctx) => (ctx.body = ctx.body.map(String)),
  'Readable.toWeb()': ({ body }) => text(Readable.toWeb(body)),
};

for (const [koa, Koa] of KOAS) {
  for (const [name, read] of Object.entries(READERS)) {
    test(`${koa}: waiting for ${name} fails once, and the temporary file is removed`, async (t) => {
      const root = await folder(t, { a: 'abc' });
      const view = downloadView(() => new LocalFile('a', { root, temporary: true }));
      const look = interceptDownloads(() => {});
      const app = await serveOn(Koa, t, downloads(), look, afterwards(read), view);
      t.is((await app.get()).status, 500);
      await until(async () => app.outcomes.length > 0 && (await readdir(root)).length === 0);
      t.is(app.outcomes.length, 1);
      t.deepEqual(
        app.errors.map(({ code }) => code),
        ['NOT_DELIVERED'],
      );
    });
  }
}

const view = downloadView(() => plainFile('abc'));

test('middleware may listen, and then wait for something else', async (t) => {
  let heard;
  const listen = afterwards(async ({ body }) => {
    const chunks = [];
    body.on('data', (chunk) => chunks.push(chunk)).on('end', () => (heard = chunks.join('')));
    await readdir('.');
    await readdir('.');
  });
  t.is((await (await serve(t, downloads(), listen, view)).get()).text, 'abc');
  t.is(heard, 'abc');
});

test('the body may be replaced by its own web stream', async (t) => {
  const toWeb = afterwards((ctx) => (ctx.body = Readable.toWeb(ctx.body)));
  t.like(await (await serve(t, downloads(), toWeb, view)).get(), { status: 200, text: 'abc' });
});
