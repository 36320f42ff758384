// Middleware below ours waits for a download's bytes, which come only after it has returned.
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import test from 'ava';
import {
  DownloadResponse,
  downloads,
  downloadView,
  interceptDownloads,
  LocalFile,
  VirtualFile,
} from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, plainFile } from '../helpers/files.js';

const virtual = (stream) => new DownloadResponse(new VirtualFile(stream, { name: 'b' }));

const READERS = {
  'data and end': ({ body }) => new Promise((resolve) => body.on('data', () => {}).on('end', resolve)),
  'the first chunk': ({ body }) => once(body, 'data'),
  'a pipe whose errors nobody hears': ({ body }) => once(body.pipe(new PassThrough()), 'finish'),
  'toArray()': ({ body }) => body.toArray(),
  'map()': (ctx) => (ctx.body = ctx.body.map(String)),
  'Readable.toWeb()': ({ body }) => text(Readable.toWeb(body)),
  'a body that it has removed': (ctx) => {
    const { body } = ctx;
    ctx.body = null;
    return once(
      body.on('data', () => {}),
      'end',
    );
  },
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

const UNFED_BODIES = {
  'a download of the body': (body) => virtual(body),
  'a download of a pipe': (body) => virtual(body.pipe(new PassThrough())),
  'a stream that is piped to later': (body) => {
    const exit = new PassThrough();
    setImmediate(() => body.pipe(exit));
    return exit;
  },
  'a stream that listens once it is read': (body) =>
    new Readable({
      read() {
        body.on('data', (chunk) => this.push(chunk)).on('error', (error) => this.destroy(error));
      },
    }),
};

for (const [koa, Koa] of KOAS) {
  for (const [name, replace] of Object.entries(UNFED_BODIES)) {
    test(`${koa}: ${name} fails visibly, and the temporary file is removed`, async (t) => {
      const root = await folder(t, { a: 'abc' });
      const temporary = downloadView(() => new LocalFile('a', { root, temporary: true }));
      const replacing = afterwards((ctx) => (ctx.body = replace(ctx.body)));
      const app = await serveOn(Koa, t, downloads(), replacing, temporary);
      // Koa 3 closes the connection when a stream of the app's fails.
      const { status } = await app.get().catch(() => ({ status: 'closed' }));
      t.true([500, 'closed'].includes(status));
      await until(async () => app.outcomes.length > 0 && (await readdir(root)).length === 0);
      if (status === 500) t.is(app.errors[0].code, 'NOT_DELIVERED');
    });
  }
}

test('middleware may pipe or count, and then work for longer than a reader may wait', async (t) => {
  const outlast = () => new Promise((resolve) => setTimeout(resolve, 5100));
  const uses = [
    (ctx) => (ctx.body = ctx.body.pipe(new PassThrough())),
    ({ body }) => body.on('data', () => {}),
  ];
  const responses = uses.map(async (use) => {
    const slow = afterwards(async (ctx) => {
      use(ctx);
      await outlast();
    });
    return (await serve(t, downloads(), slow, view)).get();
  });
  t.like(await Promise.all(responses), [{ text: 'abc' }, { text: 'abc' }]);
});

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
