// How a connection ends, and what the client and the app make of that.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { pinoHttp } from 'pino-http';
import { downloadView, LocalFile, VirtualFile } from '../../lib/index.js';
import { afterwards, beforehand, http2Session, KOAS, serve, serveOn } from '../helpers/app.js';
import { begin, finish, until } from '../helpers/client.js';
import { curl, keepBusy, PROTOCOLS, start } from '../helpers/curl.js';
import { folder, noise } from '../helpers/files.js';
import { certificate } from '../helpers/hosts.js';

const CONTENT = noise(4 * 1024 * 1024);
const BLOCK = CONTENT.subarray(0, 32_000);
function* endless() {
  for (;;) yield BLOCK;
}

const SENDERS = {
  'with a rate limit': [
    downloadView(() => new VirtualFile(CONTENT, { name: 'a' }), { limitRate: 20_000_000 }),
  ],
  'through an ordinary pipe': [
    // A monitoring agent wraps this method, and then every chunk passes through the stream.
    beforehand(({ res }) => (res.write = res.write.bind(res))),
    downloadView(() => new VirtualFile(CONTENT.subarray(0, 250_000), { name: 'a' })),
  ],
};

for (const [protocol, [scheme, createServer]] of Object.entries(PROTOCOLS)) {
  for (const [how, middleware] of Object.entries(SENDERS)) {
    test.serial(`${protocol}: what a busy server sends ${how} to curl is completed`, async (t) => {
      const { app, outcomes } = await serve(t, ...middleware);
      const port = await start(t, createServer(app.callback()));
      keepBusy(t);
      for (let run = 0; run < 3; run++) t.is(await curl(`${scheme}://127.0.0.1:${port}`), 0);
      await until(() => outcomes.length === 3);
      t.deepEqual(
        outcomes.map(({ result }) => result),
        ['completed', 'completed', 'completed'],
      );
    });
  }
}

test.serial('a client that is slow to take one large write is not idle', async (t) => {
  let response;
  const { app, outcomes } = await serve(
    t,
    beforehand((ctx) => (response = ctx.res)),
    downloadView(() => new LocalFile('a', { root })),
  );
  const root = await folder(t, { a: CONTENT });
  const socketPath = join(root, 'socket');
  await start(t, http.createServer(app.callback()), socketPath);
  mock.timers.enable({ apis: ['setInterval'] });
  t.teardown(() => mock.timers.reset());

  // Each 5,000 bytes that the client takes are one second on the server's clock.
  const body = await begin('http://localhost', { socketPath });
  let received = 0;
  while (received < CONTENT.length && !response.destroyed) {
    const chunk = body.read(Math.min(5000, CONTENT.length - received));
    received += chunk?.length ?? 0;
    if (chunk) mock.timers.tick(1000);
    await new Promise(setImmediate);
  }
  await until(() => outcomes.length > 0);
  t.like(outcomes, [{ result: 'completed', error: undefined }]);
});

for (const [koa, Koa] of KOAS) {
  test(`${koa}: the idle timeout is in the outcome on HTTP/2`, async (t) => {
    const view = downloadView(() => new VirtualFile(endless, { name: 'a' }), { idleTimeoutMs: 200 });
    const { app, outcomes, errors } = await serveOn(Koa, t, view);
    const stream = (await http2Session(t, app)).request().on('error', () => {});
    await until(() => outcomes.length > 0);
    stream.destroy();
    t.like(outcomes, [{ result: 'aborted', error: { code: 'IDLE_TIMEOUT' } }]);
    t.deepEqual(errors, []);
  });

  test(`${koa}: an idle client gets a normal close, unless that would look complete`, async (t) => {
    const app = await serveOn(
      Koa,
      t,
      downloadView(
        ({ path }) => new VirtualFile(endless, { name: 'a', ...(path === '/sized' && { size: 1e9 }) }),
        {
          idleTimeoutMs: 200,
        },
      ),
    );
    // Node's client can report a reset as an end, but only a reset makes its next write fail.
    const isReset = async (requestLine) => {
      const count = app.outcomes.length;
      const socket = net.connect(app.port, '127.0.0.1').on('error', () => {});
      t.teardown(() => socket.destroy());
      socket.pause().write(`${requestLine}\r\nHost: a\r\n\r\n`);
      await until(() => app.outcomes.length > count);
      return new Promise((resolve) => socket.write('\r\n', (error) => resolve(Boolean(error))));
    };
    t.false(await isReset('GET /sized HTTP/1.1'));
    t.false(await isReset('GET /sized HTTP/1.0'));
    t.true(await isReset('GET / HTTP/1.0'));
  });

  test(`${koa}: a generator that throws midway does not look complete over HTTP/1.0 with TLS`, async (t) => {
    function* failing() {
      yield BLOCK;
      throw new Error('boom');
    }
    const view = downloadView(() => new VirtualFile(failing, { name: 'a' }));
    const { app, outcomes, errors } = await serveOn(Koa, t, view);
    const server = https.createServer(certificate(), app.callback());
    const port = await start(t, server);
    const RECEIVE_ERROR = 56;
    t.is(await curl('--http1.0', '--no-alpn', `https://127.0.0.1:${port}`), RECEIVE_ERROR);
    await until(() => outcomes.length > 0);
    await new Promise((resolve) => server.close(resolve));
    t.deepEqual([outcomes[0].result, errors.length], ['failed', 1]);
  });

  for (const size of [1_000_000, undefined]) {
    test(`${koa}: a response of ${size ?? 'unknown'} bytes that other code ends midway is aborted`, async (t) => {
      const view = downloadView(({ res }) => {
        async function* content() {
          yield BLOCK;
          await until(() => res.headersSent);
          res.end();
          yield BLOCK;
        }
        return new VirtualFile(content, { name: 'a', size });
      });
      const app = await serveOn(Koa, t, view);
      t.is((await finish(await begin(app.url))).body.length, BLOCK.length);
      await until(() => app.outcomes.length > 0);
      t.like(app.outcomes, [{ result: 'aborted' }]);
      t.deepEqual(app.errors, []);
    });
  }

  test(`${koa}: a response that other code ends before its first byte is skipped`, async (t) => {
    const app = await serveOn(
      Koa,
      t,
      afterwards((ctx) => ctx.res.end()),
      downloadView(() => new VirtualFile(endless, { name: 'a' })),
    );
    t.is((await app.get()).text, '');
    await until(() => app.outcomes.length > 0);
    t.like(app.outcomes, [{ result: 'skipped', bytesSent: 0 }]);
  });

  for (const leave of ['destroy', 'resetAndDestroy']) {
    test(`${koa}: pino-http logs no error if the client calls ${leave}() before the first byte`, async (t) => {
      const lines = [];
      const log = pinoHttp({}, { write: (line) => lines.push(JSON.parse(line)) });
      const view = downloadView(({ res }) => {
        async function* slow() {
          socket[leave]();
          await once(res, 'close');
          yield BLOCK;
        }
        return new VirtualFile(slow, { name: 'a' });
      });
      const logging = beforehand((ctx) => log(ctx.req, ctx.res));
      const app = await serveOn(Koa, t, logging, view);
      const socket = net.connect(app.port, '127.0.0.1');
      socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      await until(() => lines.length > 0 && app.outcomes.length > 0);
      t.like(lines, [{ msg: 'request aborted', err: undefined }]);
      t.true(app.outcomes[0].status < 500);
      t.deepEqual([app.outcomes[0].result, app.errors], ['aborted', []]);
    });
  }
}
