import { crc32 } from 'node:zlib';
import { DownloadError } from '../../errors.js';

const MIB = 1024 * 1024;
export const MIN_PART_BYTES = 5 * MIB;
export const MAX_PART_BYTES = 2047 * MIB;
const PART_BYTES = 8 * MIB;
const MAX_PARTS = 10_000;
const EQUAL_PARTS = 9000;

/**
 * Cuts content into parts of equal size, which Cloudflare R2 requires. Only a stream that nears S3's limit of 10,000
 * parts gets larger ones, and only if the app has not chosen a size.
 */
export class Parts {
  /** The length and checksum of all parts so far. */
  readonly total = { size: 0, crc32: 0 };
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #fixedBytes: number | undefined;
  readonly #spare: Buffer[] = [];
  #rest: Buffer | undefined = Buffer.alloc(0);
  #count = 0;

  constructor(chunks: AsyncIterator<Buffer>, partSize: number | undefined, knownSize: number | undefined) {
    this.#chunks = chunks;
    this.#fixedBytes =
      partSize ??
      (knownSize === undefined ? undefined : Math.max(PART_BYTES, Math.ceil(knownSize / MAX_PARTS)));
  }

  /** Whether the last part has been returned. */
  get isDone(): boolean {
    return this.#rest === undefined;
  }

  async next(): Promise<Buffer> {
    if (++this.#count > MAX_PARTS) {
      throw new DownloadError(`The content needs more than ${MAX_PARTS} parts; raise "partSize"`, {
        code: 'STORAGE_FAILED',
      });
    }
    const growth = 2 ** Math.max(0, Math.ceil((this.#count - EQUAL_PARTS) / 50));
    const size = this.#fixedBytes ?? Math.min(MAX_PART_BYTES, PART_BYTES * growth);
    const spare = this.#spare.pop();
    const buffer = spare?.length === size ? spare : Buffer.allocUnsafe(size);
    let filled = 0;
    // A full part is returned only once more content has come, so the last part is always known to be the last.
    while (this.#rest && (filled < size || this.#rest.length === 0)) {
      const copied = this.#rest.copy(buffer, filled);
      this.total.crc32 =
        copied > 0 ? crc32(this.#rest.subarray(0, copied), this.total.crc32) : this.total.crc32;
      filled += copied;
      this.#rest =
        copied < this.#rest.length
          ? this.#rest.subarray(copied)
          : ((await this.#chunks.next()).value as Buffer | undefined);
    }
    this.total.size += filled;
    return buffer.subarray(0, filled);
  }

  /** Lets a later part use the memory of one that has been uploaded. */
  recycle(part: Buffer): void {
    this.#spare.push(part);
  }
}
