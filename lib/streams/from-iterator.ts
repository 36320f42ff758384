import { clearImmediate, setImmediate } from 'node:timers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { types } from 'node:util';
import { ignore } from '../errors.js';
import { CHUNK_BYTES, readerClosed, type Reader } from './reader.js';

/** A source that keeps the event loop busy has its rows sent after this time, however few they are. */
const MAX_BATCH_MS = 10;

/**
 * Reads an iterator, and joins its short items into chunks, because a write for each row is slow. A row never waits
 * for a row that is not ready. Bytes are copied, because a generator may refill the buffer that it yielded.
 */
export class BatchReader implements Reader {
  readonly #iterator: AsyncIterator<unknown> | Iterator<unknown>;
  readonly #onClose: (() => void) | undefined;
  /** The batch is `#parts` followed by `#text`. Joining strings is much cheaper than encoding each one. */
  #parts: Buffer[] = [];
  #text = '';
  #length = 0;
  /** The part of a large item that did not fit into the last batch. */
  #overflow: Uint8Array | undefined;
  #end: { readonly error?: unknown } | undefined;
  #isPulling = false;
  #lastBatch: 'none' | 'short' | 'full' = 'none';
  /** Set while a `read()` waits. */
  #wake: (() => void) | undefined;
  /** Set while a batch is being filled. */
  #open: { readonly timer: NodeJS.Immediate; readonly deadline: number; rows: number } | undefined;

  constructor(iterator: AsyncIterator<unknown> | Iterator<unknown>, onClose?: () => void) {
    this.#iterator = iterator;
    this.#onClose = onClose;
  }

  async read(): Promise<Buffer | undefined> {
    // Node writes on the next tick, which never comes while a busy source keeps resolving promises.
    if (this.#lastBatch === 'short' && !this.#end) await nextTurn();
    if (this.#length === 0 && !this.#end) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        if (!this.#isPulling) void this.#pull();
      });
    }
    if (this.#length > 0) return this.#takeBatch();
    if (this.#end && 'error' in this.#end) throw this.#end.error;
    return undefined;
  }

  close(): void {
    const wasOpen = !this.#end;
    if (wasOpen || this.#length > 0) this.#end = { error: readerClosed() };
    this.#takeBatch();
    this.#flush();
    this.#onClose?.();
    if (wasOpen) this.#closeIterator();
  }

  /** Takes items for as long as a `read()` waits. */
  async #pull(): Promise<void> {
    this.#isPulling = true;
    try {
      while (this.#wake) {
        const step = this.#overflow ? { value: this.#overflow } : this.#iterator.next();
        const { done, value } = ('then' in step ? await step : step) as IteratorResult<unknown, unknown>;
        if (done) this.#end ??= {};
        if (!this.#end) this.#add(value);
        if (this.#end || this.#isBatchReady()) this.#flush();
      }
    } catch (error) {
      this.#end ??= { error };
      this.#flush();
      this.#closeIterator();
    }
    this.#isPulling = false;
  }

  #isBatchReady(): boolean {
    if (this.#length === 0) return false;
    if (this.#lastBatch === 'none' || this.#length >= CHUNK_BYTES || !this.#wake) return true;
    // The timer fires as soon as the source waits for I/O.
    this.#open ??= { timer: setImmediate(this.#flush), deadline: performance.now() + MAX_BATCH_MS, rows: 0 };
    const rows = this.#open.rows++;
    // Reading the clock costs as much as a short row, so a long batch reads it only now and then.
    return (rows < 16 || rows % 16 === 0) && performance.now() > this.#open.deadline;
  }

  #add(item: unknown): void {
    if (typeof item === 'string' && item.length <= CHUNK_BYTES) {
      // A lone surrogate is replaced now, so that the bytes do not depend on where a batch ends.
      this.#text += item.toWellFormed();
      this.#length += item.length;
      return;
    }
    const bytes = typeof item === 'string' ? Buffer.from(item) : item;
    if (!types.isUint8Array(bytes)) {
      throw new TypeError(`Content must come as strings or bytes, not as ${typeof item}`);
    }
    const fits = bytes.length <= CHUNK_BYTES;
    this.#overflow = fits ? undefined : bytes.subarray(CHUNK_BYTES);
    this.#encodeText();
    this.#parts.push(Buffer.from(fits ? bytes : bytes.subarray(0, CHUNK_BYTES)));
    this.#length += Math.min(bytes.length, CHUNK_BYTES);
  }

  #encodeText(): void {
    if (this.#text) this.#parts.push(Buffer.from(this.#text));
    this.#text = '';
  }

  #takeBatch(): Buffer | undefined {
    this.#encodeText();
    const parts = this.#parts;
    this.#lastBatch = this.#length < CHUNK_BYTES ? 'short' : 'full';
    this.#parts = [];
    this.#length = 0;
    return parts.length > 1 ? Buffer.concat(parts) : parts[0];
  }

  readonly #flush = (): void => {
    clearImmediate(this.#open?.timer);
    this.#open = undefined;
    this.#wake?.();
    this.#wake = undefined;
  };

  // This runs a generator's `finally` block. If that fails, there is no download left to fail.
  #closeIterator(): void {
    Promise.resolve()
      .then(() => this.#iterator.return?.())
      .catch(ignore);
  }
}
