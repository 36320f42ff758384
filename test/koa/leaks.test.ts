import { createHook } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { link, readdir } from 'node:fs/promises';
import net from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { downloadView, HttpFile, LocalFile, VirtualFile, ZipFile } from '../../lib/index.js';
import { KOAS, serveOn } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, hashOf, noise } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';

const LIB = fileURLToPath(new URL('../../lib/', import.meta.url));
const CONTENT = noise(6_000_000);
const descriptors = async () => (await readdir('/dev/fd')).length;

/** Counts the timers that the library has set and not yet ended, unreferenced ones too. */
function watchTimers(t) {
  const live = new Set();
  const state = { live, seen: 0 };
  const hook = createHook({
    init(id, type) {
      if (type !== 'Timeout' || !new Error().stack.includes(LIB)) return;
      live.add(id);
      state.seen++;
    },
    destroy: (id) => live.delete(id),
  }).enable();
  t.teardown(() => hook.disable());
  return state;
}

/** Leaves politely or by a reset, before the response or after its first bytes. */
async function leave(port, path, number) {
  const socket = net.connect(port, '127.0.0.1');
  await new Promise((resolve) => socket.write(`GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`, resolve));
  if (number % 3 > 0) await once(socket, 'data');
  if (number % 2 > 0) socket.resetAndDestroy();
  else socket.destroy();
}

for (const [koa, Koa] of KOAS) {
  test.serial(`${koa}: a thousand aborted downloads among whole ones leave nothing behind`, async (t) => {
    const root = await folder(t, { a: CONTENT });
    const source = await origin(t, (request, response) => sendBytes(request, response, CONTENT));
    const sources = [
      () => new LocalFile('a', { root }),
      async (name = randomUUID()) =>
        link(join(root, 'a'), join(root, name)).then(() => new LocalFile(name, { root, temporary: true })),
      () => new VirtualFile(() => [CONTENT], { name: 'a' }),
      () => new HttpFile(source.url),
      () => new ZipFile([new LocalFile('a', { root }), new HttpFile(source.url)]),
    ];
    let begun = 0;
    const view = downloadView((ctx) => (begun++, sources[ctx.path.slice(1)]()));
    const app = await serveOn(Koa, t, view);
    const before = await descriptors();
    const timers = watchTimers(t);
    const hashes = [...Array(4).fill(hashOf(CONTENT)), hashOf((await app.get('/4')).body)];

    for (let round = 0; round < 50; round++) {
      const leaving = Array.from({ length: 20 }, (_, at) => leave(app.port, `/${at % 5}`, round + at));
      const [whole] = await Promise.all([app.get(`/${round % 5}`), ...leaving]);
      t.is(hashOf(whole.body), hashes[round % 5]);
    }

    await until(() => app.outcomes.length === begun && source.open === 0 && timers.live.size === 0);
    await until(async () => (source.server.closeIdleConnections(), (await descriptors()) <= before));
    t.deepEqual(await readdir(root), ['a']);
    t.deepEqual(app.errors, []);
    t.true(timers.seen > 500);
    t.true(app.outcomes.filter(({ result }) => result === 'aborted').length > 600);
  });
}
