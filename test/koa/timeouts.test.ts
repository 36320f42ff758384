// The clock is simulated, and the sockets are real.
import net from 'node:net';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, HttpFile, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { origin } from '../helpers/origin.js';

function* endless() {
  for (;;) yield Buffer.alloc(65536);
}

test.serial('by default, a client that reads nothing is cut off after 60 to 75 seconds', async (t) => {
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
  mock.timers.tick(59_000);
  t.false(response.destroyed);
  mock.timers.tick(16_000);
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
