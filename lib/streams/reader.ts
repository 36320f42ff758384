import { DownloadError } from '../errors.js';
import type { ByteRange } from '../http/range.js';
import { nextTurn } from '../timers.js';

/** The usual size of a chunk. */
export const CHUNK_BYTES = 64 * 1024;

/**
 * Content on its way from a file source to the socket. Unlike a stream, a reader buffers nothing in advance, and
 * reports errors in one way only: `read()` rejects.
 */
export interface Reader {
  /**
   * Returns the next bytes, or `undefined` at the end. Calls must not overlap. A reader that needs memory to read
   * into may call `lend`. That chunk is then valid only until the next call. A caller that passes `lend` neither
   * keeps nor changes any chunk.
   */
  read(lend?: () => Buffer): Promise<Buffer | undefined>;
  /** Frees the source. It is safe to call at any moment, and more than once. */
  close(): void;
}

/** Reads bytes that are already in memory. */
export function bytesReader(bytes: Buffer, chunkBytes = CHUNK_BYTES): Reader {
  let offset = 0;
  return {
    read() {
      if (offset >= bytes.length) return Promise.resolve(undefined);
      const chunk = bytes.subarray(offset, offset + chunkBytes);
      offset += chunkBytes;
      return Promise.resolve(chunk);
    },
    close: () => undefined,
  };
}

/** Reads bytes that others use too. They are copied, unless the caller only passes them on to a socket. */
export function sharedBytesReader(bytes: Buffer): Reader {
  // The first read comes before it is known who will take the rest, so it copies little.
  const firstBytes = bytes.length <= CHUNK_BYTES ? bytes.length : 1024;
  let offset = 0;
  return {
    read(lend) {
      const chunk = bytes.subarray(offset, offset === 0 ? firstBytes : undefined);
      offset += chunk.length;
      if (chunk.length === 0) return Promise.resolve(undefined);
      // A caller that lends has promised neither to keep nor to change a chunk.
      return Promise.resolve(lend ? chunk : Buffer.from(chunk));
    },
    close: () => undefined,
  };
}

/**
 * Fails unless `source` gives exactly `length` bytes. The last chunk is held back until the source has ended
 * without an error. Otherwise a client could receive the full length of a broken file, and accept it.
 */
export function exactly(source: Reader, length: number): Reader {
  let left = length;
  let ended = false;
  return {
    async read(lend) {
      if (ended) return undefined;
      const chunk = await source.read(lend);
      left -= chunk?.length ?? 0;
      if (!chunk && left > 0) throw wrongLength(`ended ${left} bytes short of`, length);
      if (left < 0 || (chunk && left === 0 && (await source.read()))) {
        throw wrongLength('gave more than', length);
      }
      ended = left === 0;
      return chunk;
    },
    close: () => source.close(),
  };
}

function wrongLength(fault: string, length: number): DownloadError {
  return new DownloadError(`The source ${fault} the ${length} bytes that it declared`, {
    code: 'WRONG_LENGTH',
  });
}

/** Takes a range out of a source that cannot seek. */
export function sliced(source: Reader, { start, end }: ByteRange): Reader {
  let offset = 0;
  return {
    async read(lend) {
      while (offset <= end) {
        const chunk = await source.read(lend);
        if (!chunk) break;
        const piece = chunk.subarray(Math.max(0, start - offset), end + 1 - offset);
        offset += chunk.length;
        if (piece.length > 0) return piece;
        // A source in memory never waits, and other requests would not get a turn.
        await nextTurn();
      }
      return undefined;
    },
    close: () => source.close(),
  };
}

/**
 * Splits chunks that are longer than `maxBytes`. One that was read with `lend` stays whole, because only the lender
 * knows for how long it is valid.
 */
export function inPieces(source: Reader, maxBytes: number): Reader {
  let rest: Buffer | undefined;
  return {
    async read(lend) {
      if (lend && !rest) return source.read(lend);
      const chunk = rest ?? (await source.read());
      rest = chunk && chunk.length > maxBytes ? chunk.subarray(maxBytes) : undefined;
      return chunk?.subarray(0, maxBytes);
    },
    close: () => source.close(),
  };
}

/** Puts `head` in one chunk with a source's first bytes, so that nothing is sent if the source fails at once. */
export function prefixed(head: Buffer, source: Reader): Reader {
  let started = false;
  return {
    async read(lend) {
      if (started) return source.read(lend);
      started = true;
      const first = await source.read();
      return first ? Buffer.concat([head, first]) : head;
    },
    close: () => source.close(),
  };
}

/** Puts back chunks that have already been read from a source. */
export function unshifted(chunks: Buffer[], source: Reader): Reader {
  return {
    read: (lend) => (chunks.length > 0 ? Promise.resolve(chunks.shift()) : source.read(lend)),
    close: () => source.close(),
  };
}

/** Reads parts in turn. The next is asked for only when the one before has ended, so one is open at a time. */
export function sequence(parts: AsyncIterator<Reader, void>): Reader {
  let current: Reader | undefined;
  let closed = false;
  return {
    async read(lend) {
      for (;;) {
        if (closed) throw readerClosed();
        const chunk = await current?.read(lend);
        if (chunk) return chunk;
        current?.close();
        current = undefined;
        const next = await parts.next();
        if (next.done) return undefined;
        current = next.value;
        // eslint-disable-next-line @typescript-eslint/no-unnecessary-condition -- close() may have run meanwhile
        if (closed) current.close();
      }
    },
    close() {
      closed = true;
      current?.close();
    },
  };
}

/** The error for a read that `close()` interrupted, which must not look like the end of the content. */
export function readerClosed(): DownloadError {
  return new DownloadError('The source was closed before its end', { code: 'SOURCE_CLOSED' });
}
