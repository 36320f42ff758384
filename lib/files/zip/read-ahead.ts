// A remote entry costs a round trip, and a file on disk several trips to the thread pool. This fetches the next few
// entries while one is being sent, within a memory budget.
import { codeOf, ignore } from '../../errors.js';
import { CHUNK_BYTES, unshifted, type Reader } from '../../streams/reader.js';
import { placeOf } from '../disk/disk-snapshot.js';
import { openEntry } from './open-entry.js';
import type { Entry } from './layout.js';

export const DEFAULT_CONCURRENCY = 16;
/** At most this much of one entry is read ahead, and at most the budget for all entries of one download. */
const ENTRY_BYTES = 1024 * 1024;
const BUDGET_BYTES = 8 * 1024 * 1024;

/** Whether an entry may be read while another is open. Generators may share one database connection, for example. */
export function mayOverlap({ snapshot, size }: Entry, concurrency: number | undefined): boolean {
  if (concurrency !== undefined) return snapshot !== undefined;
  return snapshot?.isRemote === true && size !== undefined && size <= ENTRY_BYTES;
}

/** Opens whole entries in order, and fetches the next ones meanwhile, so that their round trips overlap. */
export class ReadAhead {
  readonly #entries: readonly Entry[];
  readonly #last: number;
  readonly #concurrency: number | undefined;
  readonly #signal: AbortSignal;
  readonly #fetching = new Map<Entry, Promise<Reader>>();
  #lanes: number;
  #next = 0;
  #bytes = 0;

  /** `dataLanes` counts the entry that is being sent. */
  constructor(
    entries: readonly Entry[],
    { lastWhole, dataLanes }: { lastWhole: number; dataLanes: number },
    concurrency: number | undefined,
    signal: AbortSignal,
  ) {
    this.#entries = entries;
    this.#last = lastWhole;
    this.#lanes = dataLanes;
    this.#concurrency = concurrency;
    this.#signal = signal;
  }

  async open(entry: Entry, index: number): Promise<Reader> {
    const fetching = this.#fetching.get(entry);
    if (this.#fetching.delete(entry)) this.#bytes -= weightOf(entry);
    // The entry that is needed now goes first.
    const opening = fetching ?? openEntry(entry, this.#signal);
    this.#fetchAfter(index);
    try {
      return await opening;
    } catch (error) {
      // An entry gets a second try only if reading ahead may be what made it fail.
      const wasFetchedAhead = fetching !== undefined;
      const hadRivals = this.#fetching.size > 0 && entry.snapshot?.isRemote === true;
      if (!wasFetchedAhead && !hadRivals) throw error;
      return this.#retryAlone(entry, error);
    }
  }

  #fetchAfter(index: number): void {
    const last = Math.min(this.#last, index + this.#lanes - 1);
    this.#next = Math.max(this.#next, index + 1);
    for (; this.#next <= last; this.#next++) {
      const entry = this.#entries[this.#next];
      if (!entry || !this.#mayFetch(entry, index)) continue;
      if (this.#bytes + weightOf(entry) > BUDGET_BYTES) return;
      const fetching = this.#fetch(entry);
      fetching.catch(ignore);
      this.#fetching.set(entry, fetching);
      this.#bytes += weightOf(entry);
    }
  }

  #mayFetch(entry: Entry, sending: number): boolean {
    if (mayOverlap(entry, this.#concurrency)) return true;
    // A file on disk waits for the other sources before it, because those may run code that changes the file.
    return isSmallOnDisk(entry) && this.#entries.slice(sending, this.#next).every(isOnDiskOrFolder);
  }

  async #fetch(entry: Entry): Promise<Reader> {
    const reader = await openEntry(entry, this.#signal);
    const chunks: Buffer[] = [];
    try {
      let length = 0;
      while (length < ENTRY_BYTES) {
        const chunk = await reader.read();
        if (!chunk) break;
        chunks.push(chunk);
        length += chunk.length;
      }
    } catch (error) {
      reader.close();
      throw error;
    }
    return unshifted(chunks, reader);
  }

  // The origin may limit parallel requests, so the retry waits for the others, and fewer are made from now on.
  async #retryAlone(entry: Entry, firstError: unknown): Promise<Reader> {
    this.#lanes = Math.ceil(this.#lanes / 2);
    await Promise.allSettled(this.#fetching.values());
    return openEntry(entry, this.#signal).catch((error: unknown) => {
      // A stream cannot be opened twice. Then the first error is the one that explains the failure.
      throw codeOf(error) === 'STREAM_SPENT' ? firstError : error;
    });
  }
}

function weightOf({ size = ENTRY_BYTES }: Entry): number {
  return Math.min(size, ENTRY_BYTES);
}

/** Only such a file takes longer to open than to send. A larger one is better read into lent memory. */
export function isSmallOnDisk({ snapshot, size = Infinity }: Entry): boolean {
  return size <= CHUNK_BYTES && placeOf(snapshot) !== undefined;
}

function isOnDiskOrFolder({ snapshot }: Entry): boolean {
  return !snapshot || placeOf(snapshot) !== undefined;
}
