// A file that has become longer was either appended to or rewritten. Its tail, the last bytes that it had when it was
// looked up, tells which: only appending leaves them in their place.
import { crc32 } from 'node:zlib';
import { close, fstat, open, read } from './fs-calls.js';
import { hasGrown, type Located, type Version } from './locate.js';

export const TAIL_BYTES = 4096;
/** How much a busy file may grow between two calls to the disk, and still have its end found. */
const GROWTH_BYTES = 1024 * 1024;

/** Adds the checksum of the tail to a located file, if it can be had. A file that has just grown is described anew. */
export async function withTail<Found extends Located>(found: Found): Promise<Found> {
  const fd = await open(found.path);
  try {
    const expected = await readEnd(fd, found.stats.size, 0);
    if (expected) return { ...found, tail: expected.tail };

    const now = await fstat(fd);
    const end = hasGrown(found.stats, now) ? await readEnd(fd, now.size, GROWTH_BYTES) : undefined;
    if (!end) return found;
    // The dates must not be older than the bytes that were read.
    const latest: Version = await fstat(fd);
    return { ...found, stats: { ...latest, size: end.size }, tail: end.tail };
  } finally {
    close(fd);
  }
}

/**
 * Finds the end of a file that has `size` bytes, or up to `growth` more. One read gives both the size and the tail,
 * so that they belong to the same version.
 */
async function readEnd(
  fd: number,
  size: number,
  growth: number,
): Promise<{ size: number; tail: number } | undefined> {
  const start = Math.max(0, size - TAIL_BYTES);
  // The spare byte stays unfilled if the read reaches the end.
  const buffer = Buffer.allocUnsafe(size - start + growth + 1);
  const count = await read(fd, buffer, buffer.length, start);
  if (start + count < size || count === buffer.length) return undefined;
  return { size: start + count, tail: tailOf(buffer.subarray(0, count)) };
}

export function tailOf(bytes: Buffer): number {
  return crc32(bytes.subarray(-TAIL_BYTES));
}
