import { DownloadError } from '../../errors.js';

const MIB = 1024 * 1024;
export const MIN_PART_BYTES = 5 * MIB;
export const MAX_PART_BYTES = 2047 * MIB;
const PART_BYTES = 8 * MIB;
const MAX_PARTS = 10_000;
/** After this many parts of a stream, the size doubles every `PARTS_PER_DOUBLING` parts. */
const EQUAL_PARTS = 9000;
const PARTS_PER_DOUBLING = 50;

/**
 * Splits content into parts of equal size, which Cloudflare R2 requires. Only a stream that nears S3's limit of 10,000
 * parts gets larger ones, and only if the app has not chosen a size.
 */
export class Parts {
  /** The length of all parts so far. */
  totalBytes = 0;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #partSize: number | undefined;
  readonly #knownSize: number | undefined;
  readonly #spare: Buffer[] = [];
  /** Content that has been read and is in no part yet. It is undefined once the content has ended. */
  #rest: Buffer | undefined = Buffer.alloc(0);
  #count = 0;

  constructor(chunks: AsyncIterator<Buffer>, partSize: number | undefined, knownSize: number | undefined) {
    this.#chunks = chunks;
    this.#knownSize = knownSize;
    this.#partSize = partSize;
  }

  /** Whether the last part has been returned. */
  get isDone(): boolean {
    return this.#rest === undefined;
  }

  async next(): Promise<Buffer> {
    this.#count++;
    if (this.#count > MAX_PARTS) {
      throw new DownloadError(`The content needs more than ${MAX_PARTS} parts; raise "partSize"`, {
        code: 'STORAGE_FAILED',
      });
    }
    const part = await this.#read(this.#partSize ?? partBytesFor(this.#count, this.#knownSize));
    this.totalBytes += part.length;
    return part;
  }

  /** Lets a later part use the memory of one that has been uploaded. */
  recycle(part: Buffer): void {
    this.#spare.push(part);
  }

  #bufferOf(size: number): Buffer {
    // Most files are far smaller than a part, so the first buffer grows with its content.
    if (this.#count === 1) return Buffer.allocUnsafe(Math.min(size, this.#knownSize ?? 0));
    const spare = this.#spare.pop();
    return spare?.length === size ? spare : Buffer.allocUnsafe(size);
  }

  /**
   * Copies up to `size` bytes of content into a part. When the part is full, it reads on until more
   * content or the end comes. So `isDone` is true as soon as the last part is returned, and no empty part follows.
   */
  async #read(size: number): Promise<Buffer> {
    let buffer = this.#bufferOf(size);
    let filled = 0;
    while (this.#rest) {
      const needed = Math.min(size, filled + this.#rest.length);
      if (needed > buffer.length) buffer = Buffer.concat([buffer], Math.min(size, 2 * needed));
      const copied = this.#rest.copy(buffer, filled);
      filled += copied;
      if (copied < this.#rest.length) {
        this.#rest = this.#rest.subarray(copied);
        break;
      }
      const step = await this.#chunks.next();
      this.#rest = step.done ? undefined : step.value;
    }
    return buffer.subarray(0, filled);
  }
}

/** A part size with which the content stays within the limit of parts. */
function partBytesFor(partNumber: number, knownSize: number | undefined): number {
  if (knownSize !== undefined) return Math.max(PART_BYTES, Math.ceil(knownSize / MAX_PARTS));
  if (partNumber <= EQUAL_PARTS) return PART_BYTES;
  const doublings = Math.ceil((partNumber - EQUAL_PARTS) / PARTS_PER_DOUBLING);
  return Math.min(MAX_PART_BYTES, PART_BYTES * 2 ** doublings);
}
