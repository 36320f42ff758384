import { execFile } from 'node:child_process';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { certificateIn } from './certificate.js';
import type { Protocol, Running } from './processes.js';

/** A way to download, and how many downloads it keeps going. `get` returns the bytes received. */
export interface Client {
  readonly connections: number;
  get(app: Running, path: string): Promise<number>;
}

/** Requests a second by wrk. A `%d` in the path takes each of `count` numbers in turn. */
export async function wrk(
  { port, prefix }: Running,
  path: string,
  seconds: number,
  { count = 0, connections = 32 } = {},
): Promise<number> {
  const script = count > 0 ? ['-s', fileURLToPath(new URL('each-file.lua', import.meta.url))] : [];
  const args = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    ...script,
    `http://127.0.0.1:${port}${count > 0 ? '' : prefix + path}`,
  ];
  const { stdout } = await promisify(execFile)('wrk', [...args, '--', prefix + path, String(count)]);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`Some requests failed:\n${stdout}`);
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)?.[1]);
}

const buffer = Buffer.alloc(1024 * 1024);

/** Downloads once, reading up to 1 MiB at a time, and returns the bytes received. wrk tops out near 1 GB/s. */
export function download({ port, prefix }: Running, path: string, headers = ''): Promise<number> {
  return new Promise((resolve, reject) => {
    let head: string | undefined;
    let received = 0;
    let ending = '';
    const callback = (count: number): boolean => {
      if (head === undefined) {
        head = buffer.toString('latin1', 0, buffer.indexOf('\r\n\r\n') + 4);
        received -= head.length;
      }
      received += count;
      ending = (ending + buffer.toString('latin1', Math.max(0, count - 5), count)).slice(-5);
      return true;
    };
    const isWhole = (): boolean => {
      const length = /content-length: (\d+)/i.exec(head ?? '')?.[1];
      return (
        /^HTTP\/1.1 20[06] /.test(head ?? '') &&
        (length ? received === Number(length) : ending === '0\r\n\r\n')
      );
    };
    connect({ port, host: '127.0.0.1', onread: { buffer, callback } })
      .on('error', reject)
      .on('end', () =>
        isWhole() ? resolve(received) : reject(new Error(`${path} ended after ${received} bytes`)),
      )
      .write(`GET ${prefix}${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n${headers}\r\n`);
  });
}

/** The client that is built in, on eight connections. */
export const READER: Client = { connections: 8, get: download };

/** curl on four connections. With TLS, it trusts the certificate in `root`. */
export function curl(root: string, protocol: Protocol = 'http'): Client {
  const scheme = protocol === 'http' ? 'http' : 'https';
  const version = protocol === 'http2' ? '2' : '1.1';
  const args = ['-q', '-sS', '--noproxy', '*', `--http${version}`, '-o', '/dev/null'];
  args.push('-w', '%{http_version} %{http_code} %{size_download}');
  if (scheme === 'https') args.push('--cacert', certificateIn(root).cert);
  return {
    connections: 4,
    async get({ port, prefix }, path) {
      const url = `${scheme}://127.0.0.1:${port}${prefix}${path}`;
      const { stdout } = await promisify(execFile)('curl', [...args, url]);
      if (!stdout.startsWith(`${version} 200 `)) throw new Error(`${url} answered with HTTP/${stdout}`);
      return Number(stdout.split(' ')[2]);
    },
  };
}

/** Keeps several downloads going, and returns GB a second and the server's CPU seconds for each GB. */
export async function downloadFor(
  app: Running,
  path: string,
  seconds: number,
  client = READER,
): Promise<{ rate: number; cpu: number }> {
  const before = await app.usage();
  const start = performance.now();
  let gigabytes = 0;
  const connection = async (): Promise<void> => {
    while (performance.now() - start < seconds * 1000) {
      const bytes = await client.get(app, path);
      gigabytes += bytes / 1e9;
    }
  };
  await Promise.all(Array.from({ length: client.connections }, connection));
  const elapsed = (performance.now() - start) / 1000;
  return { rate: gigabytes / elapsed, cpu: ((await app.usage()).cpuSeconds - before.cpuSeconds) / gigabytes };
}
