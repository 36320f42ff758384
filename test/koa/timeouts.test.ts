// The serial tests simulate the clock. The sockets are always real.
import { once } from 'node:events';
import net from 'node:net';
import { mock } from 'node:test';
import test from 'ava';
import compress from 'koa-compress';
import { downloadView, HttpFile, VirtualFile } from '../../lib/index.js';
import { beforehand, KOAS, serve, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { noise } from '../helpers/files.js';
import { origin } from '../helpers/origin.js';

// Noise does not compress, so it fills the socket's buffers behind koa-compress too.
const BLOCK = noise(100_000);
function* endless() {
  for (;;) yield BLOCK;
}

test.serial('by default, a client that reads nothing is disconnected after 300 to 375 seconds', async (t) => {
  let response;
  const app = await serve(
    t,
    downloadView((ctx) => {
      response = ctx.res;
      return new VirtualFile(endless, { name: 'a' });
    }),
  );
  mock.timers.enable({ apis: ['setInterval'] });
  t.teardown(() => mock.timers.reset());
  const socket = net.connect(app.port, '127.0.0.1').pause();
  t.teardown(() => socket.destroy());
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await until(() => response?.writableLength > 0);

  // No bytes can move between these steps, because the event loop gets no turn.
  mock.timers.tick(299_000);
  t.false(response.destroyed);
  mock.timers.tick(76_000);
  t.true(response.destroyed);
  await until(() => app.outcomes.length > 0);
  t.like(app.outcomes, [{ result: 'aborted', error: { code: 'IDLE_TIMEOUT' } }]);
});

test.serial('by default, an origin that sends nothing for 30 seconds is 504', async (t) => {
  const source = await origin(t, () => {});
  const app = await serve(
    t,
    downloadView(() => new HttpFile(source.url)),
  );
  const timers = mock.method(globalThis, 'setTimeout');
  t.teardown(() => mock.restoreAll());
  const response = app.get();
  await until(() => source.requests.length > 0);

  const due = timers.mock.calls.filter(({ arguments: [, delay] }) => delay === 30_000);
  t.is(due.length, 1);
  const [expire] = due[0].arguments;
  expire();
  t.is((await response).status, 504);
});

for (const [koa, Koa] of KOAS) {
  for (const outer of [[], [compress()]]) {
    test(`${koa}: a client that never reads is disconnected${outer.length ? ', compressed' : ''}`, async (t) => {
      const app = await serveOn(
        Koa,
        t,
        ...outer,
        downloadView(() => new VirtualFile(endless, { name: 'a.txt' }), { idleTimeoutMs: 200 }),
      );
      const socket = net.connect(app.port, '127.0.0.1').pause();
      socket.write('GET / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n');
      await until(() => app.outcomes.length > 0);
      t.like(app.outcomes, [{ result: 'aborted', error: { code: 'IDLE_TIMEOUT' } }]);
      await once(socket.resume(), 'close').catch(() => {});
      t.deepEqual([app.outcomes.length, app.errors], [1, []]);
    });
  }
}

test.serial('a slow source is not held against the client', async (t) => {
  mock.timers.enable({ apis: ['setInterval'] });
  t.teardown(() => mock.timers.reset());
  let response;
  async function* slow() {
    yield 'a';
    await until(() => response.headersSent && response.writableLength === 0);
    mock.timers.tick(600);
    yield 'b';
  }
  const app = await serve(
    t,
    beforehand((ctx) => (response = ctx.res)),
    downloadView(() => new VirtualFile(slow, { name: 'a' }), { idleTimeoutMs: 100 }),
  );
  t.like(await app.get(), { text: 'ab', complete: true });
});
