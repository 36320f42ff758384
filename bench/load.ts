import { execFile } from 'node:child_process';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Running } from './processes.js';

/** Requests a second by wrk, on 32 connections. A `%d` in the path takes each of `count` numbers in turn. */
export async function wrk(
  { port, prefix }: Running,
  path: string,
  seconds: number,
  count = 0,
): Promise<number> {
  const script = count > 0 ? ['-s', fileURLToPath(new URL('each-file.lua', import.meta.url))] : [];
  const args = [
    '-t1',
    '-c32',
    `-d${seconds}s`,
    ...script,
    `http://127.0.0.1:${port}${count > 0 ? '' : prefix + path}`,
  ];
  const { stdout } = await promisify(execFile)('wrk', [...args, '--', prefix + path, String(count)]);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`Some requests failed:\n${stdout}`);
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)?.[1]);
}

const buffer = Buffer.alloc(1024 * 1024);

/** Downloads once, reading up to 1 MiB at a time, and gives the body's length. wrk tops out near 1 GB/s. */
export function download({ port, prefix }: Running, path: string): Promise<number> {
  return new Promise((resolve, reject) => {
    let length: number | undefined;
    let received = 0;
    const callback = (count: number): boolean => {
      if (length === undefined) {
        const head = buffer.toString('latin1', 0, buffer.indexOf('\r\n\r\n') + 4);
        length = Number(/^HTTP\/1.1 200 .*content-length: (\d+)/is.exec(head)?.[1]);
        received -= head.length;
      }
      received += count;
      return true;
    };
    connect({ port, host: '127.0.0.1', onread: { buffer, callback } })
      .on('error', reject)
      .on('end', () =>
        received === length
          ? resolve(received)
          : reject(new Error(`${path}: ${received} of ${String(length)} bytes`)),
      )
      .write(`GET ${prefix}${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n`);
  });
}

/** Keeps eight downloads going, and gives GB a second and the server's CPU seconds for each GB. */
export async function downloadFor(
  app: Running,
  path: string,
  seconds: number,
): Promise<{ rate: number; cpu: number }> {
  const before = await app.usage();
  const start = performance.now();
  let gigabytes = 0;
  const connection = async (): Promise<void> => {
    while (performance.now() - start < seconds * 1000) {
      const bytes = await download(app, path);
      gigabytes += bytes / 1e9;
    }
  };
  await Promise.all(Array.from({ length: 8 }, connection));
  const elapsed = (performance.now() - start) / 1000;
  return { rate: gigabytes / elapsed, cpu: ((await app.usage()).cpuSeconds - before.cpuSeconds) / gigabytes };
}
