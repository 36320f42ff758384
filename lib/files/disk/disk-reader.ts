import type { Stats } from 'node:fs';
import { DownloadError } from '../../errors.js';
import type { ByteRange } from '../../http/range.js';
import { FileChangedError } from '../file-changed.js';
import { CHUNK_BYTES, readerClosed, type Reader } from '../reader.js';
import { diskError } from './disk-error.js';
import { close, fstat, open, read } from './fs-calls.js';
import { hasGrown, isSameVersion, type Located } from './locate.js';

const SAMPLE_BYTES = 1024;

/** Opens the version of a file that was located, and refuses any other, except a longer one if `mayGrow`. */
export async function openDiskReader(
  { path, stats }: Located,
  range: ByteRange,
  mayGrow: boolean,
): Promise<Reader> {
  let fd: number | undefined;
  try {
    fd = await open(path);
    const now = await fstat(fd);
    if (!isSameVersion(stats, now) && !(mayGrow && hasGrown(stats, now))) throw new FileChangedError();
    return new DiskReader(fd, stats, range);
  } catch (error) {
    if (fd !== undefined) close(fd);
    throw diskError(error);
  }
}

class DiskReader implements Reader {
  readonly #fd: number;
  readonly #stats: Stats;
  readonly #range: ByteRange;
  #position: number;
  /** The first bytes that were read, which tell a file that was appended to from one that was rewritten. */
  #sample: Buffer | undefined;
  #reading = false;
  #closed = false;

  constructor(fd: number, stats: Stats, range: ByteRange) {
    this.#fd = fd;
    this.#stats = stats;
    this.#range = range;
    this.#position = range.start;
  }

  async read(lend?: () => Buffer): Promise<Buffer | undefined> {
    if (this.#closed) throw readerClosed();
    this.#reading = true;
    try {
      const left = Math.min(this.#range.end + 1, this.#stats.size) - this.#position;
      if (left > 0) {
        return await this.#next(lend?.() ?? Buffer.allocUnsafe(Math.min(left, CHUNK_BYTES)), left);
      }
      if (await this.#wasRewritten()) throw modified();
      return undefined;
    } catch (error) {
      throw diskError(error);
    } finally {
      this.#reading = false;
      this.#closeWhenIdle();
    }
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#closeWhenIdle();
  }

  // Closed under a read, the descriptor's number could go to another file first.
  #closeWhenIdle(): void {
    if (this.#closed && !this.#reading) close(this.#fd);
  }

  async #next(buffer: Buffer, left: number): Promise<Buffer> {
    const bytesRead = await read(this.#fd, buffer, Math.min(left, buffer.length), this.#position);
    if (bytesRead === 0) throw modified();
    this.#position += bytesRead;
    this.#sample ??= Buffer.from(buffer.subarray(0, Math.min(bytesRead, SAMPLE_BYTES)));
    return buffer.subarray(0, bytesRead);
  }

  async #wasRewritten(): Promise<boolean> {
    const now = await fstat(this.#fd);
    if (!this.#sample || isSameVersion(this.#stats, now)) return false;
    if (!hasGrown(this.#stats, now)) return true;
    const buffer = Buffer.alloc(this.#sample.length);
    await read(this.#fd, buffer, buffer.length, this.#range.start);
    return !buffer.equals(this.#sample);
  }
}

function modified(): DownloadError {
  return new DownloadError('The file was cut or rewritten while it was being sent', {
    code: 'FILE_MODIFIED',
  });
}
