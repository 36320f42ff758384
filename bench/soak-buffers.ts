// Downloads share the buffers that they read into. One that is lent again too early puts a file's bytes in another
// user's response. A mixed load misses that, because its writes end at once. Here they wait while others download.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import http, { type IncomingMessage } from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type Koa from 'koa';
import { downloadView, LocalFile } from 'koa-downloadview';
import { listen } from './soak-clients.js';

/** More than the kernel buffers for a socket, so that a client that does not read leaves a write waiting. */
const FILE_BYTES = 16_000_000;
/** Fewer than there are large buffers, so that the prompt clients get any that has come back. */
const CLIENTS = 4;
const STALL_MS = 200;

type Get = (name: string) => Promise<Readable>;
type Files = Record<'stalled' | 'leaving' | 'prompt', Buffer>;

/** Fails if a client receives a byte of another client's file. */
export async function checkLentBuffers(App: typeof Koa, root: string): Promise<void> {
  const files: Files = {
    stalled: randomBytes(FILE_BYTES),
    leaving: randomBytes(FILE_BYTES),
    prompt: randomBytes(FILE_BYTES),
  };
  for (const [name, bytes] of Object.entries(files)) await writeFile(join(root, name), bytes);
  const app = new App();
  app.silent = true;
  const handle = app.use(downloadView((ctx) => new LocalFile(ctx.path.slice(1), { root }))).callback();
  const servers = [
    http.createServer((...args) => void handle(...args)),
    http2.createServer((...args) => void handle(...args)),
  ] as const;
  const port = await listen(servers[0]);
  const session = http2.connect(`http://127.0.0.1:${await listen(servers[1])}`);

  const overHttp1: Get = async (name) => {
    const request = http.get(`http://127.0.0.1:${port}/${name}`, { agent: false });
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    return response;
  };
  const overHttp2: Get = async (name) => {
    const stream = session.request({ ':path': `/${name}` });
    await once(stream, 'response');
    return stream;
  };
  try {
    await overtake('HTTP/1.1', overHttp1, files);
    await overtake('HTTP/2', overHttp2, files);
  } finally {
    session.destroy();
    servers[0].closeAllConnections();
    await Promise.all(servers.map((server) => once(server.close(), 'close')));
  }
}

/** Some clients stall and some leave, each in the middle of a write, while others download a whole file. */
async function overtake(protocol: string, get: Get, files: Files): Promise<void> {
  const begin = (name: keyof Files): Promise<Readable[]> =>
    Promise.all(Array.from({ length: CLIENTS }, () => get(name)));
  const finish = async (name: keyof Files, responses: Readable[]): Promise<void> => {
    for (const body of await Promise.all(responses.map((response) => buffer(response)))) {
      assert(body.equals(files[name]), `a ${name} client got wrong bytes over ${protocol}`);
    }
  };
  const [stalled, leaving] = [await begin('stalled'), await begin('leaving')];
  await sleep(STALL_MS);
  for (const response of leaving) response.destroy();
  await finish('prompt', await begin('prompt'));
  await finish('stalled', stalled);
}
