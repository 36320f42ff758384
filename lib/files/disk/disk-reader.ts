import { DownloadError } from '../../errors.js';
import type { ByteRange } from '../../http/range.js';
import { CHUNK_BYTES, readerClosed, type Reader } from '../../streams/reader.js';
import { diskError } from './disk-error.js';
import type { OpenFile } from './open-file.js';

/** The first chunk is read before a buffer can be borrowed. It is small, because it stays in memory for long. */
const FIRST_BYTES = 2048;

/** Reads a range of an open file, and fails at its end if the file was rewritten. Closing it releases the file. */
export class DiskReader implements Reader {
  readonly #file: OpenFile;
  readonly #range: ByteRange;
  #position: number;
  #isReading = false;
  #isClosed = false;

  constructor(file: OpenFile, range: ByteRange) {
    this.#file = file;
    this.#range = range;
    this.#position = range.start;
  }

  async read(lend?: () => Buffer): Promise<Buffer | undefined> {
    if (this.#isClosed) throw readerClosed();
    this.#isReading = true;
    try {
      const left = this.#range.end + 1 - this.#position;
      if (left > 0) return await this.#readInto(lend?.() ?? this.#ownBuffer(left), left);
      if (await this.#file.wasRewritten()) throw modified();
      return undefined;
    } catch (error) {
      throw diskError(error);
    } finally {
      this.#isReading = false;
      this.#releaseWhenIdle();
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#releaseWhenIdle();
  }

  // If the descriptor were closed during a read, its number could go to another file before the read starts.
  #releaseWhenIdle(): void {
    if (this.#isClosed && !this.#isReading) this.#file.release();
  }

  #ownBuffer(left: number): Buffer {
    const isFirstRead = this.#position === this.#range.start;
    return Buffer.allocUnsafe(Math.min(left, isFirstRead ? FIRST_BYTES : CHUNK_BYTES));
  }

  async #readInto(buffer: Buffer, left: number): Promise<Buffer> {
    const bytes = await this.#file.read(buffer, Math.min(left, buffer.length), this.#position);
    if (bytes.length === 0) throw modified();
    this.#position += bytes.length;
    return bytes;
  }
}

function modified(): DownloadError {
  return new DownloadError('The file was truncated or rewritten while it was being sent', {
    code: 'FILE_MODIFIED',
  });
}
