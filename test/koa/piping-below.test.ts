// Middleware below ours pipes a download on, before it has any bytes.
import { EventEmitter, once } from 'node:events';
import { finished, PassThrough, pipeline, Transform, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline as pipelineAsync } from 'node:stream/promises';
import { createGzip, gunzipSync } from 'node:zlib';
import test from 'ava';
import { DownloadResponse, downloads, downloadView, VirtualFile } from '../../lib/index.js';
import { afterwards, KOAS, serve, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { plainFile } from '../helpers/files.js';

const view = downloadView((ctx) => plainFile('ab'.repeat(Number(ctx.path.slice(1)))));
const mapping = (map) =>
  new Transform({ transform: (chunk, _encoding, done) => done(null, map(String(chunk))) });

for (const [koa, Koa] of KOAS) {
  test(`${koa}: the bytes pass through each pipe in turn, and a pipe without content ends`, async (t) => {
    let ended = 0;
    const upper = afterwards((ctx) => {
      ctx.body = ctx.body.pipe(mapping((text) => text.toUpperCase())).on('close', () => ended++);
    });
    const dashes = afterwards((ctx) => {
      ctx.body = pipeline(
        ctx.body,
        mapping((text) => text.replaceAll('B', '-')),
        () => {},
      );
    });
    const app = await serveOn(Koa, t, downloads(), dashes, upper, view);
    for (const count of [2, 200_000]) {
      t.like(await app.get(`/${count}`), {
        status: 200,
        text: 'A-'.repeat(count),
        headers: { etag: '"v1"' },
      });
    }
    t.like(await app.get('/2', { range: 'bytes=1-' }), { status: 206, text: '-A-' });
    t.is((await app.get('/2', { 'if-none-match': '"v1"' })).status, 304);
    await until(() => ended === 4 && app.outcomes.length === 4);
    t.deepEqual(
      app.outcomes.map(({ result }) => result),
      ['completed', 'completed', 'partial', 'skipped'],
    );
    t.deepEqual(app.errors, []);
  });

  test(`${koa}: a pipe may be assigned after an await, but not after a turn of the event loop`, async (t) => {
    const twice = afterwards(async (ctx) => {
      const exit = ctx.body.pipe(mapping(String)).pipe(mapping(String));
      await (ctx.query.late && new Promise(setImmediate));
      ctx.body = exit;
    });
    const app = await serveOn(Koa, t, downloads(), twice, view);
    t.like(await app.get('/2'), { status: 200, text: 'abab' });
    t.is((await app.get('/2?late=1')).status, 500);
    t.like(app.errors, [{ code: 'NOT_DELIVERED' }]);
  });

  for (const [use, observe] of Object.entries({
    'a listener': (ctx, count, done) => finished(ctx.body.on('data', count), done),
    'a second pipe': (ctx, count, done) => {
      const exit = ctx.body.pipe(new PassThrough());
      finished(ctx.body.pipe(new PassThrough()).on('data', count), done);
      ctx.body = exit;
    },
    'a pipe after the assignment': (ctx, count, done) => {
      const { body } = ctx;
      ctx.body = mapping((text) => (count(text), text)).on('end', done);
      body.pipe(ctx.body);
    },
    'a pipeline': (ctx, count, done) => {
      if (ctx.body.isPaused() || ctx.body.readableLength > 0) return;
      ctx.body = pipeline(
        ctx.body,
        mapping((text) => (count(text), text)),
        done,
      );
    },
  })) {
    test(`${koa}: ${use} sees its own request's bytes, although requests share the response`, async (t) => {
      const content = 'ab'.repeat(100_000);
      const shared = new DownloadResponse(plainFile(content));
      const seen = {};
      const watch = afterwards((ctx) => {
        let length = 0;
        observe(
          ctx,
          (chunk) => (length += chunk.length),
          (error) => (seen[ctx.path] = error ?? length),
        );
      });
      const app = await serveOn(
        Koa,
        t,
        downloads(),
        watch,
        downloadView(() => shared),
      );
      const [whole, part] = await Promise.all([app.get('/whole'), app.get('/part', { range: 'bytes=1-2' })]);
      t.deepEqual([whole.text === content, part.text], [true, 'ba']);
      await until(() => Object.keys(seen).length === 2 && app.outcomes.length === 2);
      t.deepEqual(seen, { '/whole': content.length, '/part': 2 });
      t.is(app.outcomes[1].response, shared);
    });
  }

  test(`${koa}: an envelope above us leaves a small file alone, however it nests its data`, async (t) => {
    const wrap = afterwards((ctx) => (ctx.body = { code: 0, result: { data: ctx.body } }));
    t.is((await (await serveOn(Koa, t, wrap, view)).get('/2')).text, 'abab');
  });

  test(`${koa}: a compressor's pipe gets the whole file, whatever range was asked for`, async (t) => {
    const gzip = afterwards((ctx) => {
      ctx.set('Content-Encoding', 'gzip');
      ctx.body = ctx.body.pipe(createGzip());
    });
    const response = await (await serveOn(Koa, t, downloads(), gzip, view)).get('/2', { range: 'bytes=1-' });
    t.deepEqual([response.status, String(gunzipSync(response.body))], [200, 'abab']);
    const app = await serveOn(Koa, t, downloads(), gzip, view);
    t.like(await app.get('/2', { 'if-match': '"x"' }), {
      status: 412,
      headers: { 'content-encoding': undefined },
    });
    t.is((await app.head('/2')).headers['content-length'], undefined);
  });

  test(`${koa}: middleware that waits for the bytes is told where it belongs`, async (t) => {
    const sink = () => new Writable({ write: (_chunk, _encoding, done) => done() });
    for (const read of [buffer, (body) => pipelineAsync(body, sink())]) {
      const app = await serveOn(
        Koa,
        t,
        downloads(),
        afterwards((ctx) => read(ctx.body)),
        view,
      );
      t.is((await app.get('/2')).status, 500);
      t.like(app.errors, [{ code: 'NOT_DELIVERED' }]);
    }
  });
}

/** Copies all that is enumerable, symbols too, as lodash's `cloneDeep` does. */
function deepClone(value) {
  if (typeof value !== 'object' || value === null) return value;
  const clone = Object.assign(Object.create(Object.getPrototypeOf(value)), value);
  for (const key of Reflect.ownKeys(clone)) clone[key] = deepClone(clone[key]);
  return clone;
}

for (const [kind, derive] of Object.entries({
  'an heir': (template, file) => Object.assign(Object.create(template), { file }),
  'a deep clone': (template, file) => Object.assign(deepClone(template), { file }),
  'a frozen heir': (template, file) => Object.freeze(Object.assign(Object.create(template), { file })),
})) {
  test(`${kind} of one response gives each request its own file`, async (t) => {
    const template = new DownloadResponse(plainFile('template'));
    const users = ['/ann', '/bob', '/cy'];
    const gate = new EventEmitter();
    const piping = afterwards((ctx) => (ctx.body = ctx.body.pipe(new PassThrough())));
    const app = await serve(t, downloads(), piping, async (ctx) => {
      ctx.body = ctx.path === '/' ? template : derive(template, plainFile(ctx.path));
      if (ctx.path !== '/') await once(gate, 'open');
    });
    t.is((await app.get()).text, 'template');
    const responses = users.map(async (user) => (await app.get(user)).text);
    await until(() => gate.listenerCount('open') === users.length);
    gate.emit('open');
    t.deepEqual(await Promise.all(responses), users);
  });
}

test('a response that is frozen in depth can be shared', async (t) => {
  const freeze = (value) => {
    if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
    Object.freeze(value);
    for (const key of Reflect.ownKeys(value)) freeze(value[key]);
    return value;
  };
  const shared = freeze(new DownloadResponse(new VirtualFile('hello', { name: 'a' })));
  const app = await serve(
    t,
    downloadView(() => shared),
  );
  t.like(await Promise.all([app.get(), app.get()]), [{ text: 'hello' }, { text: 'hello' }]);
});
