import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { config } from 'koa-downloadview/deploy';
import type { Contender } from './contenders.js';

/** `https` is HTTP/1.1 with TLS, and `http2` has TLS too. */
export type Protocol = 'http' | 'https' | 'http2';

// By default, glibc soon gives freed buffers back to the kernel. That slows those who allocate one for each read.
const RAISED_MALLOC = { MALLOC_TRIM_THRESHOLD_: String(2 ** 28), MALLOC_MMAP_THRESHOLD_: String(2 ** 25) };

/** What is added to the environment of every contender. */
export const ALLOCATOR = process.env.MALLOC === 'raised' ? RAISED_MALLOC : {};
const env = { ...process.env, ...ALLOCATOR };

export interface Usage {
  readonly cpuSeconds: number;
  readonly rss: number;
  readonly peakRss: number;
  /** The longest delay of the event loop since the last question. */
  readonly longestStopMs: number;
}

export interface Running {
  readonly port: number;
  /** What comes before a file's path in its URL. */
  readonly prefix: string;
  usage(): Promise<Usage>;
  stop(): void;
}

export async function startApp(name: Contender, root: string, protocol: Protocol = 'http'): Promise<Running> {
  const child = fork(new URL('app.ts', import.meta.url), [name, root, protocol], { env });
  const [port] = (await once(child, 'message')) as [number];
  return {
    port,
    prefix: '',
    async usage() {
      child.send('usage');
      return ((await once(child, 'message')) as [Usage])[0];
    },
    stop: () => child.kill(),
  };
}

/** One nginx worker with sendfile, on the generated config with its internal location opened. */
export async function startNginx(root: string): Promise<Running> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');

  const options = {
    mediaRoot: root,
    mediaUrl: '/files',
    upstream: '127.0.0.1:1',
    standalone: true,
    runDir: root,
  };
  const file = join(root, 'nginx.conf');
  await writeFile(
    file,
    config('nginx', { ...options, listen: `127.0.0.1:${port}` }).replace('internal;', ''),
  );
  const child = spawn('nginx', ['-e', 'stderr', '-c', file], { stdio: 'inherit', env });
  await once(child, 'spawn');
  await sleep(500);
  return {
    port,
    prefix: '/files',
    usage: () => Promise.resolve({ cpuSeconds: NaN, rss: NaN, peakRss: NaN, longestStopMs: NaN }),
    stop: () => child.kill(),
  };
}

/** Runs `work` on an app that is started for it alone. */
export async function withApp<Value>(
  name: Contender,
  root: string,
  work: (app: Running) => Promise<Value>,
): Promise<Value> {
  const app = await startApp(name, root);
  try {
    return await work(app);
  } finally {
    app.stop();
  }
}
