import { crc32 } from 'node:zlib';
import type { ByteRange } from '../../http/range.js';
import { readSnapshot } from '../take-snapshot.js';
import { bytesReader, prefixed, sequence, sliced, type Reader } from '../../streams/reader.js';
import { BATCH, type Plan, type PlannedEntry } from './plan.js';
import { centralHeader, dataDescriptor, endRecords, localHeader, type Written } from './records.js';

const EVERYTHING: ByteRange = { start: 0, end: Infinity };

/** Reads an archive, or a range of it, with one entry open at a time. */
export function archiveReader(
  plan: Plan,
  range: ByteRange | undefined,
  signal: AbortSignal | undefined,
): Reader {
  if (range && plan.size === undefined) return sliced(archiveReader(plan, undefined, signal), range);
  return sequence(parts(plan, range ?? EVERYTHING, signal));
}

async function* parts(
  plan: Plan,
  range: ByteRange,
  signal: AbortSignal | undefined,
): AsyncGenerator<Reader, void> {
  const records = new Records(range);
  const written: Written[] = [];
  // The directory lists every CRC, so a range that reaches it needs all entries read.
  const reachesDirectory = range.end >= (plan.directoryOffset ?? 0);

  for (const entry of plan.entries) {
    if (records.offset > range.end) break;
    const { offset } = records;
    records.add(localHeader(entry));
    const wanted = { start: Math.max(0, range.start - records.offset), end: range.end - records.offset };
    let size = entry.size ?? 0;
    const reachesDescriptor = wanted.end >= size && wanted.start < size + MAX_DESCRIPTOR_BYTES;

    if (entry.size === undefined || (entry.crc === undefined && (reachesDirectory || reachesDescriptor))) {
      const sum = { crc: 0, size: 0 };
      const data = summed(await readSnapshot(entry.snapshot, { signal }, {}), sum);
      yield records.before(sliced(data, { start: wanted.start, end: Infinity }));
      ({ crc: entry.crc, size } = sum);
    } else if (wanted.start < size && wanted.end >= 0) {
      yield records.before(
        await openPart(entry, { start: wanted.start, end: Math.min(wanted.end, size - 1) }, signal),
      );
    }
    records.offset += size;
    const member = { name: entry.name, modified: entry.modified, size, offset, crc: entry.crc ?? 0 };
    written.push(member);
    records.add(dataDescriptor(member));
  }

  if (reachesDirectory) {
    const start = records.offset;
    for (const [at, member] of written.entries()) {
      records.add(centralHeader(member));
      if (at % BATCH === BATCH - 1) yield bytesReader(records.take());
    }
    records.add(endRecords(written.length, records.offset - start, start));
  }
  yield bytesReader(records.take());
}

const MAX_DESCRIPTOR_BYTES = 24;

/** Follows the offset in the archive, and gathers what lies in the range of the records between entries' data. */
class Records {
  offset = 0;
  readonly #range: ByteRange;
  readonly #gathered: Buffer[] = [];

  constructor(range: ByteRange) {
    this.#range = range;
  }

  add(record: Buffer): void {
    const { start, end } = this.#range;
    const piece = record.subarray(Math.max(0, start - this.offset), Math.max(0, end + 1 - this.offset));
    if (piece.length > 0) this.#gathered.push(piece);
    this.offset += record.length;
  }

  take(): Buffer {
    return Buffer.concat(this.#gathered.splice(0));
  }

  before(data: Reader): Reader {
    return this.#gathered.length > 0 ? prefixed(this.take(), data) : data;
  }
}

async function openPart(
  { file, snapshot }: PlannedEntry,
  range: ByteRange,
  signal: AbortSignal | undefined,
): Promise<Reader> {
  if (file.seekable) return readSnapshot(snapshot, { signal }, { range });
  return sliced(await readSnapshot(snapshot, { signal }, {}), range);
}

function summed(source: Reader, sum: { crc: number; size: number }): Reader {
  return {
    async read(lend) {
      const chunk = await source.read(lend);
      if (!chunk) return undefined;
      sum.crc = crc32(chunk, sum.crc);
      sum.size += chunk.length;
      return chunk;
    },
    close: () => source.close(),
  };
}
