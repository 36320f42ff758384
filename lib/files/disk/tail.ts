// A file that has become longer was either appended to or rewritten. Its sample, a checksum of the first and last
// bytes that it had when it was looked up, tells which: appending leaves them in their place. The last bytes alone
// would not do, because many formats end in padding.
import { crc32 } from 'node:zlib';
import { close, fstat, open, read } from './fs-calls.js';
import { hasGrown, type Located, type Version } from './locate.js';

const EDGE_BYTES = 4096;
/** How much a busy file may grow between two calls to the disk, and still have its end found. */
const GROWTH_BYTES = 1024 * 1024;

/** Adds the sample to a located file, if it can be had. A file that has just grown is described anew. */
export async function withSample<Found extends Located>(found: Found): Promise<Found> {
  const fd = await open(found.path);
  try {
    const expected = await readEnd(fd, found.stats.size, 0);
    if (expected) return { ...found, sample: expected.sample };

    const now = await fstat(fd);
    const end = hasGrown(found.stats, now) ? await readEnd(fd, now.size, GROWTH_BYTES) : undefined;
    if (!end) return found;
    // The dates must not be older than the bytes that were read.
    const latest: Version = await fstat(fd);
    return { ...found, stats: { ...latest, size: end.size }, sample: end.sample };
  } finally {
    close(fd);
  }
}

/**
 * Finds the end of a file that has `size` bytes, or up to `growth` more. One read gives both the size and the last bytes,
 * so that they belong to the same version.
 */
async function readEnd(
  fd: number,
  size: number,
  growth: number,
): Promise<{ size: number; sample: number } | undefined> {
  const start = Math.max(0, size - EDGE_BYTES);
  // The first bytes are read first. Those of a later version must not be paired with the size of an earlier one.
  const head = start > 0 ? await bytesAt(fd, 0, EDGE_BYTES) : undefined;
  // The spare byte stays unfilled if the read reaches the end.
  const buffer = Buffer.allocUnsafe(size - start + growth + 1);
  const count = await read(fd, buffer, buffer.length, start);
  if (start + count < size || count === buffer.length) return undefined;
  const end = buffer.subarray(0, count);
  return { size: start + count, sample: sampleOf(head ?? end, end) };
}

/** The sample of a file that starts with `start` and ends with `end`. */
export function sampleOf(start: Buffer, end = start): number {
  return crc32(Buffer.concat([start.subarray(0, EDGE_BYTES), end.subarray(-EDGE_BYTES)]));
}

/** The sample of what an open file now holds, up to the size of an earlier version. */
export async function readSample(fd: number, { size }: Version): Promise<number> {
  if (size <= EDGE_BYTES) return sampleOf(await bytesAt(fd, 0, size));
  const start = await bytesAt(fd, 0, EDGE_BYTES);
  return sampleOf(start, await bytesAt(fd, size - EDGE_BYTES, EDGE_BYTES));
}

export async function bytesAt(fd: number, position: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(length);
  return length === 0 ? buffer : buffer.subarray(0, await read(fd, buffer, length, position));
}
