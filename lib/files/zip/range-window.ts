import type { ByteRange } from '../../http/range.js';
import { bytesReader, CHUNK_BYTES, prefixed, type Reader } from '../../streams/reader.js';

/** Follows the offset in an archive, and collects the parts of its records that are inside the requested range. */
export class RangeWindow {
  offset = 0;
  readonly range: ByteRange;
  #pieces: Buffer[] = [];
  #length = 0;

  constructor(range: ByteRange) {
    this.range = range;
  }

  get isPastRange(): boolean {
    return this.offset > this.range.end;
  }

  /** Whether enough records have been collected to send them as one chunk. */
  get isFull(): boolean {
    return this.#length >= CHUNK_BYTES;
  }

  /** The requested part of `length` bytes that begin `ahead` bytes from here, counted from their beginning. */
  wanted(length: number, ahead = 0): ByteRange | undefined {
    const start = Math.max(0, this.range.start - this.offset - ahead);
    const end = Math.min(length - 1, this.range.end - this.offset - ahead);
    return start <= end ? { start, end } : undefined;
  }

  /** Moves past a record, and keeps the part of it that is in the range. */
  add(record: Buffer): void {
    const part = this.wanted(record.length);
    this.offset += record.length;
    if (!part) return;
    this.#pieces.push(record.subarray(part.start, part.end + 1));
    this.#length += part.end + 1 - part.start;
  }

  /** Like `add`, for all that `data` gives. It closes `data`. */
  async addAll(data: Reader): Promise<void> {
    try {
      for (let chunk = await data.read(); chunk; chunk = await data.read()) this.add(chunk);
    } finally {
      data.close();
    }
  }

  /** The collected records, followed by `data`. */
  flush(data?: Reader): Reader {
    if (data && this.#length === 0) return data;
    const records = Buffer.concat(this.#pieces);
    this.#pieces = [];
    this.#length = 0;
    return data ? prefixed(records, data) : bytesReader(records);
  }
}
