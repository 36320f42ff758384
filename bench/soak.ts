// npm run soak [-- REQUESTS]: mixed requests over every source, half on each Koa. It fails if anything is left behind.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readdir, realpath, rm } from 'node:fs/promises';
import http from 'node:http';
import http2 from 'node:http2';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import Koa from 'koa';
import {
  downloadView,
  FileSystemStorage,
  LocalFile,
  saveUpload,
  type DownloadOutcome,
} from 'koa-downloadview';
import { checkLentBuffers } from './soak-buffers.js';
import { http1Client, http2Client, listen, type Client } from './soak-clients.js';
import { contentOf, makeSources, startOrigin } from './soak-sources.js';

const REQUESTS = Number(process.argv[2] ?? 50_000) / 2;
const SAMPLES = 5;
const MAX_GROWTH_MIB = 5;

const root = await realpath(await mkdtemp(join(tmpdir(), 'koa-downloadview-soak-')));
const origin = await startOrigin();
const sources = await makeSources(root, origin.url);
const uploads = new FileSystemStorage({ root: join(root, 'uploads') });
// The length has no factor in common with the cycles of request kinds and protocols, so every combination occurs.
const TURNS = [
  ...Object.entries(sources).flatMap(([name, { weight }]) => Array<string>(weight).fill(name)),
  'upload',
];
while (TURNS.length % 2 === 0 || TURNS.length % 5 === 0 || TURNS.length % 7 === 0) TURNS.push('small');
const expected = new Map<string, Buffer>();

const descriptors = async (): Promise<number> => (await readdir('/dev/fd')).length;

/** Of every ten requests to a source, two are abandoned, one is HEAD, two resume and five are whole. */
async function ask(client: Client, number: number): Promise<void> {
  const name = TURNS[number % TURNS.length] ?? '';
  const kind = number % 10;
  const whole = expected.get(name) ?? Buffer.from(contentOf(number));
  const start = kind === 3 || kind === 4 ? number % whole.length : undefined;
  const isUpload = name === 'upload';
  const response = await client({
    path: `/${encodeURIComponent(name)}/${number}`,
    method: isUpload ? 'POST' : kind === 2 ? 'HEAD' : 'GET',
    headers: start === undefined ? {} : { range: `bytes=${start}-` },
    body: isUpload ? whole : undefined,
    leave: kind === 0 ? 'at once' : kind === 1 ? 'after the headers' : undefined,
  });
  if (!response) return;
  const wanted =
    kind === 2 && !isUpload ? Buffer.alloc(0) : whole.subarray(response.status === 206 ? start : 0);
  assert(
    response.status < 300 && response.body.equals(wanted),
    `request ${number} to ${name}: ${response.status}`,
  );
}

async function soak(name: string, App: typeof Koa): Promise<void> {
  await checkLentBuffers(App, root);
  console.log(`${name}: no client got another's bytes`);
  const before = await descriptors();
  const results = new Map<string, number>();
  const errors: unknown[] = [];
  let downloads = 0;
  const app = new App();
  // An upload that the client abandons is rightly an error.
  app.on(
    'error',
    (error: Error, ctx: Koa.Context) =>
      (ctx.method === 'POST' && !('status' in error && error.status === 500)) || errors.push(error),
  );
  app.on('download', ({ result }: DownloadOutcome) => results.set(result, (results.get(result) ?? 0) + 1));
  app.use(
    downloadView(
      async (ctx) => {
        const [, source = '', number] = decodeURIComponent(ctx.path).split('/');
        const saved =
          source === 'upload' && (await saveUpload(uploads, randomUUID(), ctx.req, { maxBytes: 100_000 }));
        const file = saved
          ? new LocalFile(saved.key, { root: uploads.root, temporary: true })
          : await sources[source]?.make(Number(number));
        downloads++;
        return file;
      },
      { serveMethod: 'serve' },
    ),
  );
  const handle = app.callback();
  const servers = [
    http.createServer((...args) => void handle(...args)),
    http2.createServer((...args) => void handle(...args)),
  ] as const;
  const [overHttp1, overHttp2] = [
    http1Client(await listen(servers[0])),
    http2Client(await listen(servers[1])),
  ];

  const held: number[] = [];
  for (let next = 0; next < REQUESTS;) {
    const end = next + REQUESTS / SAMPLES;
    const client = async (): Promise<void> => {
      while (next < end) await ask(next % 7 < 2 ? overHttp2.ask : overHttp1.ask, next++);
    };
    await Promise.all(Array.from({ length: 32 }, client));
    for (let pass = 0; pass < 3; pass++) await sleep(100).then(() => globalThis.gc?.());
    const { heapUsed, external, rss } = process.memoryUsage();
    held.push((heapUsed + external) / 2 ** 20);
    console.log(
      `${name}: ${next} requests, ${held.at(-1)?.toFixed(1) ?? ''} MiB in use, ${(rss / 2 ** 20).toFixed(0)} MiB resident`,
    );
  }
  overHttp1.close();
  overHttp2.close();
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  // Only idle connections are closed. One that a download still holds must show up below.
  origin.server.closeIdleConnections();
  await sleep(3000);

  console.log(`${name}:`, Object.fromEntries(results));
  assert.deepEqual(errors.slice(0, 3), []);
  assert.equal(
    [...results.values()].reduce((sum, count) => sum + count),
    downloads,
    'outcomes',
  );
  assert.deepEqual([await readdir(join(root, 'temporary')), await readdir(uploads.root)], [[], []]);
  assert((await descriptors()) <= before, 'descriptors and sockets');
  assert(!process.getActiveResourcesInfo().includes('Timeout'), 'timers');
  // The first sample is left out, because the library's bounded caches are still filling.
  assert((held.at(-1) ?? 0) - (held[1] ?? 0) < MAX_GROWTH_MIB, 'memory');
}

try {
  for (const [name, { make }] of Object.entries(sources)) {
    const file = await make(0);
    if (name !== 'many') expected.set(name, await buffer(await file.open()));
    await file.afterDownload?.();
  }
  origin.server.closeIdleConnections();
  await sleep(200);
  await soak('Koa 2', createRequire(import.meta.url)('koa2') as typeof Koa);
  await soak('Koa 3', Koa);
  console.log('Nothing was left behind.');
} finally {
  origin.server.close().closeAllConnections();
  await rm(root, { recursive: true });
}
