import { finished, type Readable } from 'node:stream';
import destroy from 'destroy';
import { CHUNK_BYTES, readerClosed, type Reader } from './reader.js';

// Progress is visible only between writes, so one huge write would make a slow client look stalled.
const MAX_CHUNK_BYTES = 4 * CHUNK_BYTES;
/** Chunks below this size are joined. For larger ones, the copy would cost more than the write that it saves. */
const SMALL_BYTES = CHUNK_BYTES / 4;

/** Reads a Node stream of bytes. It joins small chunks, and passes large ones on without copying them. */
export class NodeStreamReader implements Reader {
  readonly #stream: Readable;
  readonly #release: (stream: Readable) => void;
  readonly #queue: Buffer[] = [];
  #queuedBytes = 0;
  /** Set when the stream has ended, with an error if it ended badly. */
  #end: { readonly error?: Error | null | undefined } | undefined;
  #wake: (() => void) | undefined;

  /** `release` is what `close()` does with the stream. */
  constructor(stream: Readable, release: (stream: Readable) => void = destroy) {
    this.#stream = stream;
    this.#release = release;
    stream.pause().on('data', this.#onData);
    finished(stream, { writable: false }, (error) => {
      this.#end ??= { error };
      this.#notify();
    });
  }

  async read(): Promise<Buffer | undefined> {
    if (this.#queue.length === 0 && !this.#end) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        this.#stream.resume();
        if (this.#stream.listenerCount('readable') > 0) this.#pull();
      });
    }
    const chunk = this.#take();
    if (!chunk && this.#end?.error) throw this.#end.error;
    return chunk;
  }

  close(): void {
    const losesContent = !this.#end || this.#queue.length > 0;
    if (losesContent) this.#end = { error: readerClosed() };
    this.#queue.length = 0;
    this.#notify();
    this.#stream.off('data', this.#onData);
    this.#release(this.#stream);
  }

  // A stream does not flow while it has a `readable` listener, which the app may have left behind. Reading it by
  // hand emits `data` all the same.
  readonly #pull = (): void => {
    if (this.#wake && this.#stream.read() === null) this.#stream.once('readable', this.#pull);
  };

  readonly #onData = (data: Buffer | string): void => {
    const chunk = typeof data === 'string' ? Buffer.from(data) : data;
    this.#queue.push(chunk);
    this.#queuedBytes += chunk.length;
    if (!this.#wake && this.#queuedBytes >= CHUNK_BYTES) this.#stream.pause();
    this.#notify();
  };

  /** Takes the small chunks at the front of the queue as one, or else the first chunk. */
  #take(): Buffer | undefined {
    const queue = this.#queue;
    const firstLarge = queue.findIndex((chunk) => chunk.length >= SMALL_BYTES);
    const smallCount = firstLarge === -1 ? queue.length : firstLarge;
    let chunk = smallCount > 1 ? Buffer.concat(queue.splice(0, smallCount)) : queue.shift();
    if (chunk && chunk.length > MAX_CHUNK_BYTES) {
      queue.unshift(chunk.subarray(MAX_CHUNK_BYTES));
      chunk = chunk.subarray(0, MAX_CHUNK_BYTES);
    }
    this.#queuedBytes -= chunk?.length ?? 0;
    return chunk;
  }

  #notify(): void {
    this.#wake?.();
    this.#wake = undefined;
  }
}
