// A resumed archive needs the checksums of the entries that it skips.
import { ignore } from '../../errors.js';
import { readerClosed } from '../../streams/reader.js';
import { Turns } from '../../streams/time-slice.js';
import { cacheKeyOf, recallChecksum } from './checksum-cache.js';
import { openEntry } from './open-entry.js';
import type { Entry } from './layout.js';
import { mayOverlap } from './read-ahead.js';

const SCRATCH_BYTES = 512 * 1024;

interface Computation {
  readonly crc: Promise<number>;
  readonly abort: AbortController;
  users: number;
}

/** Download managers ask for several ranges of an archive at once. They share one read of each entry. */
const running = new Map<string | Entry, Computation>();

/** The checksum, if it is known without reading the entry. */
export function knownChecksum(entry: Entry): number | undefined {
  const key = entry.crc === undefined && cacheKeyOf(entry.snapshot);
  return key ? (entry.crc = recallChecksum(key)) : entry.crc;
}

/** Reads an entry for its checksum. The read stops when everyone who waits for it has been aborted. */
export async function computeChecksum(entry: Entry, signal: AbortSignal): Promise<number> {
  if (signal.aborted) throw readerClosed();
  const key = cacheKeyOf(entry.snapshot) ?? entry;
  const computation = running.get(key) ?? start(entry);
  running.set(key, computation);
  computation.users++;
  let leave = ignore;
  try {
    return (entry.crc = await new Promise<number>((resolve, reject) => {
      leave = () => reject(readerClosed());
      signal.addEventListener('abort', leave);
      computation.crc.then(resolve, reject);
    }));
  } finally {
    signal.removeEventListener('abort', leave);
    if (--computation.users === 0) {
      running.delete(key);
      if (entry.crc === undefined) computation.abort.abort();
    }
  }
}

function start(entry: Entry): Computation {
  const abort = new AbortController();
  async function compute(): Promise<number> {
    const reader = await openEntry(entry, abort.signal);
    const turns = new Turns();
    let scratch: Buffer | undefined;
    const lend = (): Buffer =>
      (scratch ??= Buffer.allocUnsafe(Math.min(SCRATCH_BYTES, entry.size ?? SCRATCH_BYTES)));
    try {
      while (await reader.read(lend)) if (turns.isOver) await turns.next();
      return entry.crc ?? 0;
    } finally {
      reader.close();
    }
  }
  return { crc: compute(), abort, users: 0 };
}

/**
 * Computes missing checksums while the data is being sent. Small remote entries get `lanes` reads at once, and other
 * built-in ones get one. The rest wait until they are needed, when nothing else is open. So does any that fails here.
 */
export function computeInBackground(
  entries: readonly Entry[],
  lanes: number,
  concurrency: number | undefined,
  signal: AbortSignal,
): void {
  const turns = new Turns();
  function run(count: number, isMine: (entry: Entry) => boolean): void {
    const queue = (function* () {
      yield* entries;
    })();
    async function work(): Promise<void> {
      for (const entry of queue) {
        if (signal.aborted) return;
        if (isMine(entry) && knownChecksum(entry) === undefined) await computeChecksum(entry, signal);
        if (turns.isOver) await turns.next();
      }
    }
    for (let lane = 0; lane < count; lane++) work().catch(ignore);
  }
  run(lanes, (entry) => mayOverlap(entry, concurrency));
  if (concurrency === undefined) {
    run(1, (entry) => !mayOverlap(entry, concurrency) && entry.snapshot?.identity !== undefined);
  }
}
