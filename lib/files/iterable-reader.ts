import { Readable, Stream } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import destroy from 'destroy';
import { CHUNK_BYTES, readerClosed, type Reader } from './reader.js';

/** A stream, or any iterable, of bytes or text. Text is sent as UTF-8. */
export type Chunks = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>;

// Progress shows only between writes, so a huge one would make a slow client look stalled.
const MAX_CHUNK_BYTES = 4 * CHUNK_BYTES;

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

/** Views bytes as a Buffer without copying them, or encodes text. */
export function toBuffer(chunk: unknown): Buffer {
  if (Buffer.isBuffer(chunk)) return chunk;
  if (typeof chunk === 'string') return Buffer.from(chunk);
  if (chunk instanceof Uint8Array) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  throw new TypeError(`Content must come as strings or bytes, not as ${typeof chunk}`);
}

/** Ends a stream that nobody will read. */
export function discard(content: unknown): void {
  if (content instanceof Stream) destroy(content.on('error', ignore));
  else if (content instanceof ReadableStream) content.cancel().catch(ignore);
}

/** Reads a stream or an iterable, asking for one chunk at a time. */
export function iterableReader(chunks: Chunks): Reader {
  // A web stream's iterator cannot be ended while it waits; a Node stream can.
  const source = chunks instanceof ReadableStream ? Readable.fromWeb(chunks) : chunks;
  // The iterator reports an error when it is next asked. Until then the event must not be unhandled.
  if (source instanceof Stream) source.on('error', ignore);
  const iterator: AsyncIterator<unknown> | Iterator<unknown> =
    Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  let rest: Buffer = Buffer.alloc(0);
  let closed = false;
  let interrupt: ((error: Error) => void) | undefined;

  // A stuck generator cannot be woken, but whoever waits for it can.
  const next = (): Promise<IteratorResult<unknown>> =>
    new Promise((resolve, reject) => {
      if (closed) throw readerClosed();
      interrupt = reject;
      Promise.resolve(iterator.next()).then(resolve, reject);
    });

  return {
    async read() {
      while (rest.length === 0) {
        const result = await next();
        interrupt = undefined;
        if (result.done) return undefined;
        rest = toBuffer(result.value);
      }
      const chunk = rest.subarray(0, MAX_CHUNK_BYTES);
      rest = rest.subarray(chunk.length);
      return chunk;
    },
    close() {
      if (closed) return;
      closed = true;
      interrupt?.(readerClosed());
      discard(source);
      // Runs a generator's `finally`. If that fails, there is no download left to fail.
      Promise.resolve()
        .then(() => iterator.return?.())
        .catch(ignore);
    },
  };
}

/** Listens to an error that is reported elsewhere, or no longer matters. */
export function ignore(): void {}
