// A resumed archive needs the checksums of the entries that it skips.
import { ignore } from '../../errors.js';
import { readerClosed } from '../../streams/reader.js';
import { TimeSlice } from '../../streams/time-slice.js';
import { cacheKeyOf, recallChecksum } from './checksum-cache.js';
import { openEntry } from './open-entry.js';
import type { Entry } from './layout.js';
import type { ResumePlan } from './plan-resume.js';
import { mayOverlap } from './read-ahead.js';
import { forEachInPool } from './worker-pool.js';

const SCRATCH_BYTES = 512 * 1024;

interface Computation {
  readonly crc: Promise<number>;
  readonly abort: AbortController;
  users: number;
}

/** Download managers ask for several ranges of an archive at once. They share one read of each entry. */
const running = new Map<string | Entry, Computation>();

/** Sets the entry's checksum from the cache if it has none, and returns whether it has one now. */
export function fillChecksumFromCache(entry: Entry): boolean {
  if (entry.crc !== undefined) return true;
  const key = cacheKeyOf(entry.snapshot);
  if (key) entry.crc = recallChecksum(key);
  return entry.crc !== undefined;
}

/** Reads an entry to set its checksum. The read stops when everyone who waits for it has been aborted. */
export async function computeChecksum(entry: Entry, signal: AbortSignal): Promise<void> {
  if (signal.aborted) throw readerClosed();
  const key = cacheKeyOf(entry.snapshot) ?? entry;
  const computation = running.get(key) ?? startComputation(entry);
  running.set(key, computation);
  computation.users++;
  let leave = ignore;
  try {
    entry.crc = await new Promise<number>((resolve, reject) => {
      leave = () => reject(readerClosed());
      signal.addEventListener('abort', leave);
      computation.crc.then(resolve, reject);
    });
  } finally {
    signal.removeEventListener('abort', leave);
    computation.users--;
    if (computation.users === 0) {
      running.delete(key);
      if (entry.crc === undefined) computation.abort.abort();
    }
  }
}

function startComputation(entry: Entry): Computation {
  const abort = new AbortController();
  async function compute(): Promise<number> {
    const reader = await openEntry(entry, abort.signal);
    const slice = new TimeSlice();
    let scratch: Buffer | undefined;
    function lend(): Buffer {
      scratch ??= Buffer.allocUnsafe(Math.min(SCRATCH_BYTES, entry.size ?? SCRATCH_BYTES));
      return scratch;
    }
    try {
      // The bytes are dropped. The reader sets the entry's checksum when the last of them has passed.
      while (await reader.read(lend)) {
        if (slice.isOver) await slice.next();
      }
      return entry.crc ?? 0;
    } finally {
      reader.close();
    }
  }
  return { crc: compute(), abort, users: 0 };
}

/**
 * Computes missing checksums while the data is being sent. Entries that may overlap are read several at once, and by
 * default the other built-in ones are read one at a time. The writer computes the rest when it needs them, when nothing
 * else is open. It does the same after a failure here, which is why errors are ignored.
 */
export function computeInBackground(
  { background, checksumLanes }: ResumePlan,
  concurrency: number | undefined,
  signal: AbortSignal,
): void {
  const parallel: Entry[] = [];
  const serial: Entry[] = [];
  for (const entry of background) {
    const isBuiltIn = entry.snapshot?.identity !== undefined;
    if (mayOverlap(entry, concurrency)) parallel.push(entry);
    else if (isBuiltIn && concurrency === undefined) serial.push(entry);
  }

  async function fill(entry: Entry): Promise<void> {
    if (!fillChecksumFromCache(entry)) await computeChecksum(entry, signal);
  }
  if (parallel.length > 0) forEachInPool(parallel, { workers: checksumLanes, signal }, fill).catch(ignore);
  if (serial.length > 0) forEachInPool(serial, { workers: 1, signal }, fill).catch(ignore);
}
