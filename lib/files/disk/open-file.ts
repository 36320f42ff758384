import { crc32 } from 'node:zlib';
import { FileChangedError } from '../../errors.js';
import { openError } from './disk-error.js';
import { close, fstat, open, read } from './fs-calls.js';
import { hasGrown, isSameVersion, type Located, type Version } from './locate.js';
import { bytesAt, readSample } from './tail.js';

// Appending to a file leaves the sent bytes valid, and rewriting it does not. A checksum of everything would tell
// them apart exactly, but would cost half as much again as sending.
// So only the sample and this much of what was read are compared.
const HEAD_BYTES = 1024 * 1024;

/**
 * An open descriptor for one version of a file, which outlasts a rename or a deletion. Several readers may share it.
 * It is closed when its opener and each caller of `retain()` have called `release()`.
 */
export class OpenFile {
  readonly #fd: number;
  readonly #stats: Version;
  readonly #sample: number;
  /** The first stretches that were read, up to `HEAD_BYTES` in all. */
  readonly #head: { readonly position: number; length: number; checksum: number }[] = [];
  #headBytes = 0;
  #users = 1;

  constructor(fd: number, stats: Version, sample: number) {
    this.#fd = fd;
    this.#stats = stats;
    this.#sample = sample;
  }

  get isOpen(): boolean {
    return this.#users > 0;
  }

  retain(): this {
    this.#users++;
    return this;
  }

  release(): void {
    this.#users--;
    if (this.#users === 0) close(this.#fd);
  }

  /** Returns the part of `buffer` that was filled. */
  async read(buffer: Buffer, length: number, position: number): Promise<Buffer> {
    const bytes = buffer.subarray(0, await read(this.#fd, buffer, length, position));
    if (this.#headBytes < HEAD_BYTES) this.#addToHead(bytes, position);
    return bytes;
  }

  /** Whether the bytes of the version that was opened have changed. */
  async wasRewritten(): Promise<boolean> {
    const fd = this.#fd;
    const before = this.#stats;
    const now = await fstat(fd);
    if (!isSameVersion(before, now) && !hasGrown(before, now)) return true;
    // A new ctime alone may mean a harmless rename, or a writer that has set the old mtime again.
    if (now.size === before.size && now.ctimeMs === before.ctimeMs) return false;
    if ((await readSample(fd, before)) !== this.#sample) return true;
    for (const { position, length, checksum } of this.#head) {
      if (crc32(await bytesAt(fd, position, length)) !== checksum) return true;
    }
    return false;
  }

  #addToHead(bytes: Buffer, position: number): void {
    let stretch = this.#head.at(-1);
    if (!stretch || stretch.position + stretch.length !== position) {
      stretch = { position, length: 0, checksum: 0 };
      this.#head.push(stretch);
    }
    const part = bytes.subarray(0, HEAD_BYTES - this.#headBytes);
    stretch.checksum = crc32(part, stretch.checksum);
    stretch.length += part.length;
    this.#headBytes += part.length;
  }
}

/** Opens the version of a file that was located. With `allowGrowth`, the file may have been appended to since. */
export async function openVersion(found: Located, allowGrowth: boolean): Promise<OpenFile> {
  const { path, stats } = found;
  let fd: number | undefined;
  try {
    fd = await open(path);
    const sample = await readSample(fd, stats);
    // Only a look after the read can show that the sample is that of the located version.
    const now = await fstat(fd);
    const hasSameSample = sample === found.sample;
    const isUnchanged = isSameVersion(stats, now) && (hasSameSample || found.sample === undefined);
    const wasAppendedTo = hasGrown(stats, now) && hasSameSample;
    if (isUnchanged || (allowGrowth && wasAppendedTo)) return new OpenFile(fd, stats, sample);
    throw new FileChangedError();
  } catch (error) {
    if (fd !== undefined) close(fd);
    throw openError(error);
  }
}
