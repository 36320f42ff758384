import type { Stats } from 'node:fs';
import { CHUNK_BYTES } from '../../streams/reader.js';
import { diskError } from './disk-error.js';
import { close, fstat, open, read } from './fs-calls.js';
import { isSameVersion, type Located } from './locate.js';

const MAX_CACHED_FILES = 1024;
const MAX_CACHED_BYTES = 8 * 1024 * 1024;

/** Timestamps can be as coarse as 2 s, on FAT. A file that is younger than this could change again and keep them. */
export const COARSE_TICK_MS = 2000;

/** By path, oldest first. A file is located, and so confined, on every request; only reading it is spared. */
const cache = new Map<string, { readonly stats: Stats; readonly bytes: Buffer }>();
let cachedBytes = 0;

export function isSmall({ stats }: Located): boolean {
  return stats.size <= CHUNK_BYTES;
}

/** The version that was located, as bytes that the caller owns. Nothing if one read did not give just that. */
export async function readSmall(found: Located, mayCache: boolean): Promise<Buffer | undefined> {
  const { path, stats } = found;
  const kept = mayCache ? cache.get(path) : undefined;
  // Anyone can set mtime back. Nobody can set ctime.
  if (kept && isSameVersion(kept.stats, stats) && kept.stats.ctimeMs === stats.ctimeMs) {
    return Buffer.from(kept.bytes);
  }

  const isSettled = Date.now() - Math.max(stats.ctimeMs, stats.mtimeMs) > COARSE_TICK_MS;
  const bytes = await readWhole(found);
  if (bytes && mayCache && isSettled && isAdmitted()) keep(found, bytes);
  return bytes;
}

async function readWhole({ path, stats }: Located): Promise<Buffer | undefined> {
  const bytes = Buffer.allocUnsafe(stats.size);
  let fd: number | undefined;
  try {
    fd = await open(path);
    const [count, now] = await Promise.all([read(fd, bytes, bytes.length, 0), fstat(fd)]);
    return count === bytes.length && isSameVersion(stats, now) ? bytes : undefined;
  } catch (error) {
    if (fd === undefined) throw diskError(error);
    return undefined;
  } finally {
    if (fd !== undefined) close(fd);
  }
}

// A run through many files would otherwise copy each, only to push out those that are asked for again.
function isAdmitted(): boolean {
  const isFull = cache.size === MAX_CACHED_FILES || cachedBytes + CHUNK_BYTES > MAX_CACHED_BYTES;
  return !isFull || Math.random() < 1 / 16;
}

function keep({ path, stats }: Located, content: Buffer): void {
  forget(path);
  // Not from Node's shared pool, of which a few bytes would hold on to a whole slab.
  const bytes = Buffer.allocUnsafeSlow(content.length);
  content.copy(bytes);
  cache.set(path, { stats, bytes });
  cachedBytes += bytes.length;
  for (const oldest of cache.keys()) {
    if (cache.size <= MAX_CACHED_FILES && cachedBytes <= MAX_CACHED_BYTES) break;
    forget(oldest);
  }
}

function forget(path: string): void {
  cachedBytes -= cache.get(path)?.bytes.length ?? 0;
  cache.delete(path);
}
