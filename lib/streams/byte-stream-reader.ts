import { finished, type Readable } from 'node:stream';
import destroy from 'destroy';
import { CHUNK_BYTES, readerClosed, type Reader } from './reader.js';

// Progress is visible only between writes, so one huge write would make a slow client look stalled.
const MAX_CHUNK_BYTES = 4 * CHUNK_BYTES;

/** Reads a Node stream of bytes. Unlike the stream's iterator, it does not copy chunks to join them. */
export class ByteStreamReader implements Reader {
  readonly #stream: Readable;
  readonly #queue: Buffer[] = [];
  /** Set when the stream has ended, with an error if it ended badly. */
  #end: { readonly error?: Error | null | undefined } | undefined;
  #wake: (() => void) | undefined;

  constructor(stream: Readable) {
    this.#stream = stream;
    stream.pause().on('data', (chunk: Buffer | string) => {
      this.#queue.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
      if (!this.#wake) stream.pause();
      this.#notify();
    });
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
      });
    }
    const chunk = this.#queue.shift();
    if (!chunk && this.#end?.error) throw this.#end.error;
    if (!chunk || chunk.length <= MAX_CHUNK_BYTES) return chunk;
    this.#queue.unshift(chunk.subarray(MAX_CHUNK_BYTES));
    return chunk.subarray(0, MAX_CHUNK_BYTES);
  }

  close(): void {
    if (!this.#end || this.#queue.length > 0) this.#end = { error: readerClosed() };
    this.#queue.length = 0;
    this.#notify();
    destroy(this.#stream);
  }

  #notify(): void {
    this.#wake?.();
    this.#wake = undefined;
  }
}
