import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { downloadView, LocalFile, VirtualFile } from '../../lib/index.js';
import { afterwards, KOAS, pathOf, serveOn } from '../helpers/app.js';
import { abandon, begin, finish, until } from '../helpers/client.js';
import { folder, noise } from '../helpers/files.js';
import { certificate } from '../helpers/hosts.js';

const FILES = Object.fromEntries([0, 1, 2].map((seed) => [seed, noise(9_000_000 + seed, seed)]));

for (const [koa, Koa] of KOAS) {
  const start = async (t, ...outer) => {
    const root = await folder(t, FILES);
    return serveOn(
      Koa,
      t,
      ...outer,
      downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
    );
  };

  test.serial(
    `${koa}: no reused buffer reaches another client, among stalled and leaving ones`,
    async (t) => {
      const app = await start(t);
      const stalled = await Promise.all(Array.from({ length: 15 }, () => begin(`${app.url}/0`)));
      for (let round = 0; round < 3; round++) {
        const leaving = Array.from({ length: 10 }, () => abandon(`${app.url}/2`));
        for (const { body } of await Promise.all(Array.from({ length: 12 }, () => app.get('/1')))) {
          t.true(body.equals(FILES[1]));
        }
        await Promise.all(leaving);
      }
      for (const response of stalled) t.true((await finish(response)).body.equals(FILES[0]));
    },
  );

  for (const [who, tap] of Object.entries({
    'a listener for data': (ctx, keep) => ctx.body.pause().on('data', keep),
    'a patch of res.write': ({ res }, keep) => {
      const write = res.write.bind(res);
      res.write = (chunk, ...rest) => (keep(chunk), write(chunk, ...rest));
    },
  })) {
    test.serial(`${koa}: ${who} gets chunks that it may keep`, async (t) => {
      const kept = [];
      const app = await start(
        t,
        afterwards((ctx) => tap(ctx, (chunk) => kept.push(chunk))),
      );
      t.true((await app.get('/1')).body.equals(FILES[1]));
      t.true(Buffer.concat(kept).equals(FILES[1]));
    });
  }

  test.serial(`${koa}: middleware further out can read the body as any stream`, async (t) => {
    const app = await start(
      t,
      afterwards(async (ctx) => (ctx.body = await buffer(ctx.body))),
    );
    t.true((await app.get('/1')).body.equals(FILES[1]));
  });
}

for (const [koa, Koa] of KOAS) {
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

/** Serves the files over HTTP/2, and gives a function that opens a session. */
async function serveHttp2(t, scheme, options, ...outer) {
  const root = await folder(t, FILES);
  const [, Koa] = KOAS.at(-1);
  const app = new Koa();
  app.silent = true;
  for (const one of [...outer, downloadView((ctx) => new LocalFile(pathOf(ctx), { root }))]) app.use(one);
  const tls = scheme === 'https' ? certificate() : undefined;
  const server = tls ? http2.createSecureServer({ ...tls, ...options }) : http2.createServer(options);
  await once(server.on('request', app.callback()).listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return () => {
    const session = http2.connect(`${scheme}://127.0.0.1:${server.address().port}`, { ca: tls?.cert });
    t.teardown(() => session.destroy());
    return session;
  };
}

/** Reads the start of a file and stalls. By then the server is writing from a lent buffer. */
async function stall(session, name) {
  const abort = new AbortController();
  const stream = session.request({ ':path': `/${name}` }, { signal: abort.signal });
  const chunks = [];
  await new Promise((resolve, reject) => {
    stream.on('error', reject).on('data', function keep(chunk) {
      chunks.push(chunk);
      if (Buffer.concat(chunks).length > 20_000) resolve(stream.pause().off('data', keep));
    });
  });
  const readAll = async () => Buffer.concat([...chunks, await buffer(stream)]);
  return { cancel: () => abort.abort(), readAll };
}

async function readSlowly(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(await nextTurn(chunk));
  return Buffer.concat(chunks);
}

for (const scheme of ['http', 'https']) {
  for (const sessions of ['one session', 'several sessions']) {
    test.serial(`HTTP/2 (${scheme}, ${sessions}): no reused buffer reaches another client`, async (t) => {
      const connect = await serveHttp2(t, scheme, {});
      const shared = connect();
      const session = sessions === 'one session' ? () => shared : connect;
      const stalled = await Promise.all(Array.from({ length: 4 }, () => stall(session(), 0)));
      const doomed = connect();
      await stall(doomed, 2);
      const leaving = await Promise.all(Array.from({ length: 4 }, () => stall(session(), 2)));
      const slow = readSlowly(session().request({ ':path': '/2' }));
      for (const { cancel } of leaving) cancel();
      doomed.destroy();
      const prompt = Array.from({ length: 3 }, () => buffer(session().request({ ':path': '/1' })));
      for (const body of await Promise.all(prompt)) t.true(body.equals(FILES[1]));
      t.true((await slow).equals(FILES[2]));
      for (const { readAll } of stalled) t.true((await readAll()).equals(FILES[0]));
    });
  }
}

test.serial('HTTP/2: a session still serves after many cancelled downloads', async (t) => {
  const session = (await serveHttp2(t, 'http', { maxSessionMemory: 2 }))();
  for (let count = 0; count < 15; count++) (await stall(session, 2)).cancel();
  t.true((await buffer(session.request({ ':path': '/1' }))).equals(FILES[1]));
});

test.serial('HTTP/2: a listener that joins within a lent chunk gets bytes that it may keep', async (t) => {
  const bodies = [];
  const remember = afterwards((ctx) => bodies.push(ctx.body));
  const session = (await serveHttp2(t, 'http', {}, remember))();
  const { readAll } = await stall(session, 0);
  const kept = [];
  bodies[0].on('data', (chunk) => kept.push(chunk));
  t.true((await readAll()).equals(FILES[0]));
  t.true((await buffer(session.request({ ':path': '/1' }))).equals(FILES[1]));
  const tail = Buffer.concat(kept);
  t.true(tail.length > 0 && tail.equals(FILES[0].subarray(-tail.length)));
});
