import { codeOf, ignore } from '../../errors.js';
import { unshifted, type Reader } from '../../streams/reader.js';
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

  /** `last` is the index of the last entry that will be opened. `lanes` counts the entry that is being sent. */
  constructor(
    entries: readonly Entry[],
    last: number,
    lanes: number,
    concurrency: number | undefined,
    signal: AbortSignal,
  ) {
    this.#entries = entries;
    this.#last = last;
    this.#lanes = lanes;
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
      if (!fetching && (this.#fetching.size === 0 || !entry.snapshot?.isRemote)) throw error;
      return this.#retryAlone(entry, error);
    }
  }

  #fetchAfter(index: number): void {
    const last = Math.min(this.#last, index + this.#lanes - 1);
    for (this.#next = Math.max(this.#next, index + 1); this.#next <= last; this.#next++) {
      const entry = this.#entries[this.#next];
      if (!entry || !mayOverlap(entry, this.#concurrency)) continue;
      if (this.#bytes + weightOf(entry) > BUDGET_BYTES) return;
      const fetching = this.#fetch(entry);
      fetching.catch(ignore);
      this.#fetching.set(entry, fetching);
      this.#bytes += weightOf(entry);
    }
  }

  async #fetch(entry: Entry): Promise<Reader> {
    const reader = await openEntry(entry, this.#signal);
    const chunks: Buffer[] = [];
    try {
      for (
        let length = 0, chunk;
        length < ENTRY_BYTES && (chunk = await reader.read());
        length += chunk.length
      ) {
        chunks.push(chunk);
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
      throw codeOf(error) === 'STREAM_SPENT' ? firstError : error;
    });
  }
}

function weightOf({ size = ENTRY_BYTES }: Entry): number {
  return Math.min(size, ENTRY_BYTES);
}
