// Downloads every kind of source while the timers are fake, and again afterwards. Prints the sources that arrived.
import { once } from 'node:events';
import http from 'node:http';
import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { mock } from 'node:test';
import FakeTimers from '@sinonjs/fake-timers';
import Koa from 'koa';
import { request } from './client.js';
import { noise, plainFile } from './files.js';

const [faker, moment, build, root] = process.argv.slice(2);

function fake() {
  if (faker === 'node') {
    mock.timers.enable();
    return () => mock.timers.reset();
  }
  // Node's own HTTP server cannot work without these two.
  const clock = FakeTimers.install({ toNotFake: ['nextTick', 'queueMicrotask'] });
  return () => clock.uninstall();
}

let restore = moment === 'before' ? fake() : undefined;
const { downloadView, FileSystemStorage, HttpFile, LocalFile, VirtualFile, ZipFile } =
  build === 'CommonJS'
    ? createRequire(import.meta.url)('../../dist/cjs/index.js')
    : await import('../../lib/index.js');
restore ??= fake();

const large = noise(3_000_000);
const storage = new FileSystemStorage({ root });
const SOURCES = {
  small: () => new LocalFile('small.txt', { root }),
  large: () => new LocalFile('large.bin', { root }),
  stored: async () => storage.file(await storage.save('saved.txt', 'saved')),
  bytes: () => new VirtualFile(large, { name: 'a' }),
  blob: () => new VirtualFile(new Blob([large]), { name: 'a' }),
  stream: () => new VirtualFile(Readable.from(['a', 'b', 'c']), { name: 'a' }),
  rows: () => new VirtualFile(() => Array(100_000).fill('row\n'), { name: 'a' }),
  custom: () => plainFile(large),
  remote: () => new HttpFile(`${url}/large`),
  zip: () => new ZipFile([SOURCES.small(), SOURCES.large(), SOURCES.rows()], { name: 'a.zip' }),
};

const app = new Koa().use(downloadView((ctx) => SOURCES[ctx.path.slice(1)]()));
const server = http.createServer(app.callback()).listen(0, '127.0.0.1');
await once(server, 'listening');
const url = `http://127.0.0.1:${server.address().port}`;

async function downloadAll() {
  const arrived = [];
  for (const name of Object.keys(SOURCES)) {
    const { status, complete } = await request(`${url}/${name}`);
    if (status === 200 && complete) arrived.push(name);
  }
  return arrived;
}

const during = await downloadAll();
restore();
console.log(JSON.stringify({ during, after: await downloadAll() }));
process.exit();
