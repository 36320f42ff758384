// What the soak test downloads.
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { link, mkdir, writeFile } from 'node:fs/promises';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import {
  HttpFile,
  LocalFile,
  MemoryStorage,
  VirtualFile,
  ZipFile,
  type DownloadFile,
} from 'koa-downloadview';
import { bucketAt } from './store.js';

export const FILES = 2000;
const REMOTE = randomBytes(100_000);
const ROWS = Array.from({ length: 300 }, (_, at) => `${at},row\n`);

/** `number` is that of the request. `weight` is the source's share of all requests. */
export interface Source {
  readonly weight: number;
  readonly make: (number: number) => DownloadFile | Promise<DownloadFile>;
}

export const contentOf = (number: number): string => `file ${number % FILES} `.repeat(400);

/** Serves one object, also as S3 would. Below /drops it closes each whole-file response halfway. */
export async function startOrigin(): Promise<{ url: string; server: Server }> {
  const server = createServer((request, response) => {
    const [, start, end] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.range ?? '') ?? [];
    const part = start ? REMOTE.subarray(Number(start), Number(end) + 1) : REMOTE;
    const range = start && { 'content-range': `bytes ${start}-${String(end)}/${REMOTE.length}` };
    response.writeHead(range ? 206 : 200, { 'content-length': part.length, etag: '"1"', ...range });
    if (range || request.method === 'HEAD' || !request.url?.includes('/drops')) response.end(part);
    else response.write(part.subarray(0, 50_000), () => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

export async function makeSources(root: string, url: string): Promise<Record<string, Source>> {
  for (const folder of ['temporary', 'many', 'uploads']) await mkdir(join(root, folder));
  for (let at = 0; at < FILES; at++) await writeFile(join(root, 'many', String(at)), contentOf(at));
  await writeFile(join(root, 'medium'), randomBytes(100_000));
  await writeFile(join(root, 'large'), randomBytes(700_000));
  await writeFile(join(root, 'small'), randomBytes(4096));
  const [bucket, memory] = [bucketAt(url), new MemoryStorage()];
  await memory.save('a', randomBytes(5000));
  const local = (name: string): LocalFile => new LocalFile(name, { root });
  const rows = (): VirtualFile => new VirtualFile(() => ROWS, { name: 'a.csv' });

  async function temporary(): Promise<LocalFile> {
    const path = join(root, 'temporary', randomUUID());
    await link(join(root, 'many', '0'), path);
    return new LocalFile(path, { temporary: true });
  }
  return {
    small: { weight: 30, make: () => local('small') },
    many: { weight: 30, make: (number) => local(`many/${number % FILES}`) },
    medium: { weight: 3, make: () => local('medium') },
    large: { weight: 1, make: () => local('large') },
    temporary: { weight: 2, make: temporary },
    memory: { weight: 12, make: () => memory.file('a') },
    rows: { weight: 10, make: rows },
    url: { weight: 1, make: () => new HttpFile(`${url}/a`) },
    'url that drops': { weight: 1, make: () => new HttpFile(`${url}/drops`) },
    s3: { weight: 1, make: (number) => bucket.file(number % 2 ? 'a' : 'drops') },
    // The query keeps some of the checksums out of the cache.
    zip: {
      weight: 1,
      make: (number) => new ZipFile([new HttpFile(`${url}/a?${number % 997}`), local('small')]),
    },
    'compressed zip': { weight: 1, make: () => new ZipFile([rows(), local('small')], { compress: true }) },
  };
}
