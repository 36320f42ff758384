import { performance } from 'node:perf_hooks';
import { types } from 'node:util';
import { ignore } from '../errors.js';
import { nextTurn } from '../timers.js';
import { CHUNK_BYTES, readerClosed, type Reader } from './reader.js';

/** A source that keeps the event loop busy has its rows sent after this time, however few they are. */
const MAX_BATCH_MS = 10;

/** The time during which a batch waits for more rows. */
interface BatchWindow {
  /** When to send the batch if the source never waits, so that the event loop gets no turn. */
  readonly deadline: number;
}

/**
 * Reads an iterator, and joins its short items into chunks, because a write for each row is slow. A row never waits
 * for a row that is not ready. Bytes are copied, because a generator may refill the buffer that it yielded.
 *
 * `read()` does not call the iterator itself, because it could then not return while `next()` is pending. It starts
 * `#pull()` and sleeps. It is woken when the batch is full, when the batch's window closes, or at the end. An item
 * that arrives after that starts the next batch.
 */
export class IteratorReader implements Reader {
  readonly #iterator: AsyncIterator<unknown> | Iterator<unknown>;
  readonly #onClose: (() => void) | undefined;
  /** The batch is `#parts` followed by `#text`. Joining strings is much cheaper than encoding each one. */
  #parts: Buffer[] = [];
  #text = '';
  #length = 0;
  /** The part of a large item that did not fit into the last batch. */
  #overflow: Uint8Array | undefined;
  /** Set when no more items will come. It has `error` if the source failed or was closed. */
  #end: { readonly error?: unknown } | undefined;
  #isPulling = false;
  #lastBatch: 'none' | 'short' | 'full' = 'none';
  /** Set while a `read()` waits. */
  #wake: (() => void) | undefined;
  /** When the latest `read()` began to wait. */
  #askedAt = 0;
  #window: BatchWindow | undefined;

  constructor(iterator: AsyncIterator<unknown> | Iterator<unknown>, onClose?: () => void) {
    this.#iterator = iterator;
    this.#onClose = onClose;
  }

  async read(): Promise<Buffer | undefined> {
    // Node holds a short write back until the next tick, which never comes while a busy source keeps resolving
    // promises. Without this pause, the last batch would stay in Node and not reach the client.
    if (this.#lastBatch === 'short' && !this.#end) await nextTurn();
    if (this.#length === 0 && !this.#end) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        this.#askedAt = performance.now();
        if (!this.#isPulling) void this.#pull();
      });
    }
    if (this.#length > 0) return this.#takeBatch();
    if (this.#end && 'error' in this.#end) throw this.#end.error;
    return undefined;
  }

  close(): void {
    const wasOpen = !this.#end;
    const losesContent = wasOpen || this.#length > 0;
    if (losesContent) this.#end = { error: readerClosed() };
    // The batch is taken only to drop it.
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
        const step = this.#nextStep();
        // To await each row of a synchronous iterator would cost more than the row itself.
        const { done, value } = 'then' in step ? await step : step;
        if (done) this.#end ??= {};
        // The reader may also have been closed during the wait.
        if (!this.#end) this.#add(value);
        if (this.#end || this.#sendOrWait() === 'send') this.#flush();
      }
    } catch (error) {
      this.#end ??= { error };
      this.#flush();
      this.#closeIterator();
    }
    this.#isPulling = false;
  }

  #nextStep(): IteratorResult<unknown, unknown> | Promise<IteratorResult<unknown, unknown>> {
    return this.#overflow ? { value: this.#overflow } : this.#iterator.next();
  }

  /** Whether to send the batch now. If it may still grow, its window is opened. */
  #sendOrWait(): 'send' | 'wait' {
    if (this.#length === 0) return 'wait';
    // The first item leaves at once, because the response's headers wait for it.
    if (this.#lastBatch === 'none' || this.#length >= CHUNK_BYTES) return 'send';
    // The last window closed while this item was awaited, and no `read()` needs a new one yet.
    if (!this.#wake) return 'send';
    this.#window ??= this.#openWindow();
    // The clock is read after every row, because quick rows say nothing about how long the next ones will take.
    return performance.now() > this.#window.deadline ? 'send' : 'wait';
  }

  /** The window closes as soon as the source waits for I/O, because only then does the event loop turn. */
  #openWindow(): BatchWindow {
    const window = { deadline: this.#askedAt + MAX_BATCH_MS };
    void nextTurn().then(() => {
      if (this.#window === window) this.#flush();
    });
    return window;
  }

  #add(item: unknown): void {
    if (typeof item === 'string') {
      if (item.length <= CHUNK_BYTES) this.#addText(item);
      else this.#addBytes(Buffer.from(item));
    } else if (types.isUint8Array(item)) {
      this.#addBytes(item);
    } else {
      throw new TypeError(`Content must come as strings or bytes, not as ${typeof item}`);
    }
  }

  #addText(text: string): void {
    // A lone surrogate is replaced now, so that the bytes do not depend on where a batch ends.
    this.#text += text.toWellFormed();
    this.#length += text.length;
  }

  #addBytes(bytes: Uint8Array): void {
    const fits = bytes.length <= CHUNK_BYTES;
    const taken = fits ? bytes : bytes.subarray(0, CHUNK_BYTES);
    this.#overflow = fits ? undefined : bytes.subarray(CHUNK_BYTES);
    this.#encodeText();
    this.#parts.push(Buffer.from(taken));
    this.#length += taken.length;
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

  /** Closes the window, and wakes the `read()` that waits. */
  #flush(): void {
    this.#window = undefined;
    this.#wake?.();
    this.#wake = undefined;
  }

  // This runs a generator's `finally` block. If that fails, there is no download left to fail.
  #closeIterator(): void {
    Promise.resolve()
      .then(() => this.#iterator.return?.())
      .catch(ignore);
  }
}
