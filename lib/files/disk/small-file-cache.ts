import { openError } from './disk-error.js';
import { close, fstat, open, read } from './fs-calls.js';
import { isSameVersion, type Located, type Version } from './locate.js';

/** A file of up to this size is read in one piece, and may be cached. */
export const SMALL_FILE_BYTES = 256 * 1024;
const MAX_CACHED_FILES = 1024;
const MAX_CACHED_BYTES = 8 * 1024 * 1024;
/** The share of new files that a full cache takes in. */
const ADMISSION_RATE = 1 / 16;

/** Timestamps can be as coarse as 2 s, on FAT. A file that is younger than this could change again and keep them. */
export const COARSE_TICK_MS = 2000;

/** By path, oldest first. It saves only the read. The path is still resolved and checked on every request. */
const cache = new Map<string, { readonly stats: Version; readonly bytes: Buffer }>();
let cachedBytes = 0;

/** The cached content of this version, if any. The caller must copy it before others can change it. */
export function recall(path: string, stats: Version): Buffer | undefined {
  const kept = cache.get(path);
  return kept && isUntouched(kept.stats, stats) ? kept.bytes : undefined;
}

// Anyone can set mtime back, but nobody can set ctime.
function isUntouched(before: Version, now: Version): boolean {
  return isSameVersion(before, now) && before.ctimeMs === now.ctimeMs;
}

/** Offers content to the cache. Reading it must have begun at `readAt` or later. */
export function offer(path: string, stats: Version, content: Buffer, readAt: number): void {
  const ageMs = readAt - Math.max(stats.ctimeMs, stats.mtimeMs);
  if (ageMs <= COARSE_TICK_MS) return;
  // A full cache takes only a few new files. Otherwise a run through many files would copy each one, only to push
  // out those that are asked for again.
  const isFull = cache.size === MAX_CACHED_FILES || cachedBytes + content.length > MAX_CACHED_BYTES;
  if (isFull && Math.random() >= ADMISSION_RATE) return;
  forget(path);
  // A buffer from Node's shared pool would keep the whole pool alive.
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

/**
 * Reads the version that was located. It returns `undefined` if anything has happened to the file since. Whether
 * that was harmless is for `openVersion` to decide, as for a file of any size.
 */
export async function readWhole({ path, stats }: Located): Promise<Buffer | undefined> {
  const bytes = Buffer.allocUnsafe(stats.size);
  let fd: number | undefined;
  try {
    fd = await open(path);
    const count = await read(fd, bytes, bytes.length, 0);
    // Only a look after the read can show a write that overlapped it.
    return count === bytes.length && isUntouched(stats, await fstat(fd)) ? bytes : undefined;
  } catch (error) {
    if (fd === undefined) throw openError(error);
    return undefined;
  } finally {
    if (fd !== undefined) close(fd);
  }
}
