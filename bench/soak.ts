// npm run soak: 100,000 mixed requests over every source, half on each Koa. Exits with 1 if anything is left behind.
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { copyFile, mkdir, mkdtemp, readdir, realpath, rm, writeFile } from 'node:fs/promises';
import { Agent, get, type IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import Koa from 'koa';
import {
  downloadView,
  HttpFile,
  LocalFile,
  MemoryStorage,
  VirtualFile,
  ZipFile,
  type DownloadFile,
  type DownloadOutcome,
} from 'koa-downloadview';
import { bucketAt, startStore } from './store.js';

const REQUESTS = 50_000;
const SAMPLES = 5;
const MAX_GROWTH_MIB = 5;
const SIZE = 700_000;

const root = await realpath(await mkdtemp(join(tmpdir(), 'koa-downloadview-soak-')));
const content = randomBytes(SIZE);
const store = await startStore();
const bucket = bucketAt(store.url);
const memory = new MemoryStorage();
await mkdir(join(root, 'temporary'));
await writeFile(join(root, 'large'), content);
await writeFile(join(root, 'small'), content.subarray(0, 4096));
await memory.save('a', content);

const SOURCES: (() => DownloadFile | Promise<DownloadFile>)[] = [
  () => new LocalFile('small', { root }),
  () => new LocalFile('large', { root }),
  async () => {
    const path = join(root, 'temporary', randomUUID());
    await copyFile(join(root, 'large'), path);
    return new LocalFile(path, { temporary: true });
  },
  () => memory.file('a'),
  () => new VirtualFile(() => [content.subarray(0, 1000), content.subarray(1000)], { name: 'a' }),
  () => new HttpFile(`${store.url}/${SIZE}`),
  () => bucket.file(String(SIZE)),
  () =>
    new ZipFile([
      new LocalFile('large', { root }),
      new HttpFile(`${store.url}/1000`),
      new LocalFile('small', { root }),
    ]),
];

const descriptors = async (): Promise<number> => (await readdir('/dev/fd')).length;

/** Of every ten requests to a source, two are abandoned, one is HEAD, one a range and six whole. */
async function ask(port: number, agent: Agent, number: number, expected: Buffer[]): Promise<void> {
  const source = number % SOURCES.length;
  const kind = Math.floor(number / SOURCES.length) % 10;
  const headers = kind === 3 ? { range: 'bytes=100-' } : {};
  const request = get({
    host: '127.0.0.1',
    port,
    agent,
    headers,
    path: `/${source}`,
    method: kind === 2 ? 'HEAD' : 'GET',
  });
  request.on('error', () => undefined);
  if (kind === 0) {
    await once(request, 'finish');
    request.destroy();
    return;
  }
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  if (kind === 1) {
    response.destroy();
    return;
  }
  const body = Buffer.concat((await response.toArray()) as Buffer[]);
  const wanted = expected[source]?.subarray(response.statusCode === 206 ? 100 : 0) ?? content;
  assert(kind === 2 ? body.length === 0 : body.equals(wanted), `request ${number}`);
}

async function soak(name: string, App: typeof Koa, expected: Buffer[]): Promise<void> {
  const before = await descriptors();
  const results = new Map<string, number>();
  const errors: unknown[] = [];
  let downloads = 0;
  const app = new App();
  app.on('error', (error: Error) => errors.push(error));
  app.on('download', ({ result }: DownloadOutcome) => results.set(result, (results.get(result) ?? 0) + 1));
  app.use(
    downloadView((ctx) => (downloads++, SOURCES[Number(ctx.path.slice(1))]?.()), { serveMethod: 'serve' }),
  );
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const agent = new Agent({ keepAlive: true });

  const held: number[] = [];
  for (let next = 0; next < REQUESTS;) {
    const end = next + REQUESTS / SAMPLES;
    const client = async (): Promise<void> => {
      while (next < end) await ask(port, agent, next++, expected);
    };
    await Promise.all(Array.from({ length: 16 }, client));
    for (let pass = 0; pass < 3; pass++) await sleep(100).then(() => globalThis.gc?.());
    const { heapUsed, external, rss } = process.memoryUsage();
    held.push((heapUsed + external) / 2 ** 20);
    console.log(
      `${name}: ${next} requests, ${held.at(-1)?.toFixed(1) ?? ''} MiB in use, ${(rss / 2 ** 20).toFixed(0)} MiB resident`,
    );
  }
  agent.destroy();
  await once(server.close(), 'close');
  // Only idle ones: a socket that a download still holds must show below.
  store.server.closeIdleConnections();
  await sleep(1000);

  console.log(`${name}:`, Object.fromEntries(results));
  assert.deepEqual(errors, []);
  assert.equal(
    [...results.values()].reduce((sum, count) => sum + count),
    downloads,
    'outcomes',
  );
  assert.deepEqual(await readdir(join(root, 'temporary')), []);
  assert((await descriptors()) <= before, 'descriptors and sockets');
  assert(!process.getActiveResourcesInfo().includes('Timeout'), 'timers');
  assert((held.at(-1) ?? 0) - (held[0] ?? 0) < MAX_GROWTH_MIB, 'memory');
}

try {
  const expected: Buffer[] = [];
  for (const make of SOURCES) expected.push(await buffer(await (await make()).open()));
  await rm(join(root, 'temporary'), { recursive: true }).then(() => mkdir(join(root, 'temporary')));
  store.server.closeIdleConnections();
  await sleep(200);
  await soak('Koa 2', createRequire(import.meta.url)('koa2') as typeof Koa, expected);
  await soak('Koa 3', Koa, expected);
  console.log('Nothing was left behind.');
} finally {
  store.server.close().closeAllConnections();
  await rm(root, { recursive: true });
}
