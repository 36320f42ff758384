import { crc32 } from 'node:zlib';
import { DownloadError, FileChangedError } from '../../errors.js';
import type { ByteRange } from '../../http/range.js';
import { CHUNK_BYTES, readerClosed, type Reader } from '../../streams/reader.js';
import { diskError } from './disk-error.js';
import { close, fstat, open, read } from './fs-calls.js';
import { hasGrown, isSameVersion, type Located, type Version } from './locate.js';

// Appending to a file leaves the sent bytes valid, and rewriting it does not. A checksum of everything would tell
// them apart exactly, but would cost half as much again as sending. So only these two parts are compared.
const HEAD_BYTES = 1024 * 1024;
const TAIL_BYTES = 4096;

/** The first chunk is read before a buffer can be borrowed. It is small, because it stays in memory for long. */
const FIRST_BYTES = 2048;

/** Opens the version of a file that was located. It refuses any other, except a longer one if `allowGrowth` is set. */
export function openDiskReader(found: Located, range: ByteRange, allowGrowth: boolean): Promise<Reader> {
  const { path, stats } = found;
  return withOpenFile(path, async (fd) => {
    const [now, tail] = await Promise.all([fstat(fd), tailChecksum(fd, stats)]);
    const isAcceptable = isSameVersion(stats, now) || (allowGrowth && hasGrown(stats, now));
    const hasOtherTail = found.fingerprint !== undefined && found.fingerprint !== tail;
    if (!isAcceptable || hasOtherTail) throw new FileChangedError();
    return new DiskReader(fd, stats, range, tail);
  });
}

/** A checksum of the file's last bytes. */
export function fingerprintOf({ path, stats }: Located): Promise<number> {
  return withOpenFile(path, async (fd) => {
    const tail = await tailChecksum(fd, stats);
    close(fd);
    return tail;
  });
}

/** Closes the descriptor if `use` fails. Otherwise that is left to `use`. */
async function withOpenFile<Value>(path: string, use: (fd: number) => Promise<Value>): Promise<Value> {
  let fd: number | undefined;
  try {
    fd = await open(path);
    return await use(fd);
  } catch (error) {
    if (fd !== undefined) close(fd);
    throw diskError(error);
  }
}

function tailChecksum(fd: number, { size }: Version): Promise<number> {
  return checksumAt(fd, Math.max(0, size - TAIL_BYTES), Math.min(size, TAIL_BYTES));
}

async function checksumAt(fd: number, position: number, length: number): Promise<number> {
  if (length === 0) return 0;
  const buffer = Buffer.allocUnsafe(length);
  const bytesRead = await read(fd, buffer, length, position);
  return crc32(buffer.subarray(0, bytesRead));
}

class DiskReader implements Reader {
  readonly #fd: number;
  readonly #stats: Version;
  readonly #range: ByteRange;
  readonly #tail: number;
  /** The checksum of the first bytes that were read. */
  readonly #head = { length: 0, checksum: 0 };
  #position: number;
  #isReading = false;
  #isClosed = false;

  constructor(fd: number, stats: Version, range: ByteRange, tail: number) {
    this.#fd = fd;
    this.#stats = stats;
    this.#range = range;
    this.#tail = tail;
    this.#position = range.start;
  }

  async read(lend?: () => Buffer): Promise<Buffer | undefined> {
    if (this.#isClosed) throw readerClosed();
    this.#isReading = true;
    try {
      const left = Math.min(this.#range.end + 1, this.#stats.size) - this.#position;
      if (left > 0) return await this.#readInto(lend?.() ?? this.#ownBuffer(left), left);
      if (await this.#wasRewritten()) throw modified();
      return undefined;
    } catch (error) {
      throw diskError(error);
    } finally {
      this.#isReading = false;
      this.#closeWhenIdle();
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#closeWhenIdle();
  }

  // If the descriptor were closed during a read, its number could go to another file before the read starts.
  #closeWhenIdle(): void {
    if (this.#isClosed && !this.#isReading) close(this.#fd);
  }

  #ownBuffer(left: number): Buffer {
    const isFirstRead = this.#head.length === 0;
    return Buffer.allocUnsafe(Math.min(left, isFirstRead ? FIRST_BYTES : CHUNK_BYTES));
  }

  async #readInto(buffer: Buffer, left: number): Promise<Buffer> {
    const bytesRead = await read(this.#fd, buffer, Math.min(left, buffer.length), this.#position);
    if (bytesRead === 0) throw modified();
    this.#position += bytesRead;
    const head = this.#head;
    if (head.length < HEAD_BYTES) {
      const part = buffer.subarray(0, Math.min(bytesRead, HEAD_BYTES - head.length));
      head.checksum = crc32(part, head.checksum);
      head.length += part.length;
    }
    return buffer.subarray(0, bytesRead);
  }

  async #wasRewritten(): Promise<boolean> {
    const fd = this.#fd;
    const before = this.#stats;
    const now = await fstat(fd);
    if (!isSameVersion(before, now) && !hasGrown(before, now)) return true;
    // A new ctime alone may mean a harmless rename, or a writer that has set the old mtime again.
    if (now.size === before.size && now.ctimeMs === before.ctimeMs) return false;
    if ((await tailChecksum(fd, before)) !== this.#tail) return true;
    return (await checksumAt(fd, this.#range.start, this.#head.length)) !== this.#head.checksum;
  }
}

function modified(): DownloadError {
  return new DownloadError('The file was truncated or rewritten while it was being sent', {
    code: 'FILE_MODIFIED',
  });
}
