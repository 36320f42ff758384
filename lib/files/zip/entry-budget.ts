// An archive keeps a description of every entry in memory for as long as its client takes. A few slow clients of a
// large folder could fill the heap, so all archives of a process share one budget.
import v8 from 'node:v8';
import { DownloadError } from '../../errors.js';
import type { Reader } from '../../streams/reader.js';

/** An entry takes about a quarter of this. The rest is left for its lookup, and for the app. */
const HEAP_BYTES_PER_ENTRY = 4096;
/** An archive of this size costs no more than the buffers of any download, so it is never refused. */
const SMALL_ARCHIVE = 100;
const RETRY_AFTER_SECONDS = 30;

/** Throws a 503 if there is no room for that many entries. */
export type CountEntries = (entries: number) => void;

interface Tally {
  entries: number;
  holders: number;
}

let entriesInUse = 0;

// An app may drop the stream from `open()` without reading or destroying it.
const dropped = new FinalizationRegistry<Tally>((tally) => {
  if (tally.holders > 0) entriesInUse -= tally.entries;
});

/**
 * The entries of one attempt at a download, with those of its nested archives. They count against the budget while
 * anything holds them.
 */
export class BudgetShare {
  readonly #limit = v8.getHeapStatistics().heap_size_limit / HEAP_BYTES_PER_ENTRY;
  readonly #tally: Tally = { entries: 0, holders: 0 };
  #isRefused = false;

  constructor() {
    dropped.register(this, this.#tally);
  }

  /** Returns the function by which one archive reports how many entries it has so far. */
  counter(): CountEntries {
    let counted = 0;
    return (entries) => {
      if (entries <= counted) return;
      this.#add(entries - counted);
      counted = entries;
    };
  }

  /** Makes room for more entries, or throws a 503. A download that is alone has only `maxEntries` as its limit. */
  #add(more: number): void {
    if (this.#isRefused) throw budgetSpent();
    const tally = this.#tally;
    const entries = tally.entries + more;
    if (tally.holders > 0) {
      const others = entriesInUse - tally.entries;
      const fits = others === 0 || entries <= SMALL_ARCHIVE || others + entries <= this.#limit;
      if (!fits) {
        // A listing takes a while to close. If its entries counted until then, all that began with it would fail too.
        entriesInUse = others;
        tally.entries = 0;
        this.#isRefused = true;
        throw budgetSpent();
      }
      entriesInUse = others + entries;
    }
    tally.entries = entries;
  }

  /** Holds the entries until `signal` is aborted or the returned function is called. It never refuses. */
  hold(signal?: AbortSignal): () => void {
    if (this.#tally.holders === 0) entriesInUse += this.#tally.entries;
    this.#tally.holders++;
    let isHeld = true;
    const letGo = (): void => {
      if (!isHeld) return;
      isHeld = false;
      signal?.removeEventListener('abort', letGo);
      this.#tally.holders--;
      if (this.#tally.holders === 0) entriesInUse -= this.#tally.entries;
    };
    if (signal?.aborted) letGo();
    else signal?.addEventListener('abort', letGo);
    return letGo;
  }

  /** Holds the entries until `reader` is closed or fails. */
  holdFor(reader: Reader, signal: AbortSignal | undefined, onFailure: () => void): Reader {
    const letGo = this.hold(signal);
    return {
      async read(lend) {
        try {
          return await reader.read(lend);
        } catch (error) {
          letGo();
          onFailure();
          throw error;
        }
      },
      close() {
        letGo();
        reader.close();
      },
    };
  }
}

function budgetSpent(): DownloadError {
  const message = 'ZipFile: the archives in progress have as many entries as the heap allows';
  const error = new DownloadError(message, { code: 'TOO_MANY_ARCHIVES', status: 503 });
  // Koa sends an error's headers.
  const headers = { 'Cache-Control': 'no-store', 'Retry-After': String(RETRY_AFTER_SECONDS) };
  return Object.assign(error, { headers });
}
