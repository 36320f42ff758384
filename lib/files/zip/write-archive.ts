import { setMaxListeners } from 'node:events';
import type { ByteRange } from '../../http/range.js';
import { keptAlive } from './trickle.js';
import { sequence, sliced, unshifted, type Reader } from '../../streams/reader.js';
import { Turns } from '../../streams/time-slice.js';
import { computeChecksum, computeInBackground, knownChecksum } from './resume-checksums.js';
import { compressed, uncompressed } from './deflate.js';
import { openEntry } from './open-entry.js';
import { Output } from './range-window.js';
import { contentRangeOf, inPlainBlocks } from './plain-blocks.js';
import { indexAt, type ArchivePlan, type Entry, type Layout } from './layout.js';
import { DEFAULT_CONCURRENCY, ReadAhead } from './read-ahead.js';
import {
  CENTRAL_CRC_AT,
  centralHeader,
  dataDescriptor,
  DESCRIPTOR_CRC_AT,
  endRecords,
  localHeader,
  localHeaderLength,
  type Written,
} from './records.js';

const EVERYTHING: ByteRange = { start: 0, end: Infinity };
const CRC_BYTES = 4;

type Parts = AsyncGenerator<Reader, void>;

/** Reads an archive, or a range of it. Closing the reader closes every entry and stops all background work. */
export function archiveReader(
  plan: ArchivePlan,
  range: ByteRange | undefined,
  concurrency: number | undefined,
  outer: AbortSignal | undefined,
): Reader {
  if (range && !plan.layout) return sliced(archiveReader(plan, undefined, concurrency, outer), range);
  const abort = new AbortController();
  setMaxListeners(0, abort.signal);
  const writer = new ArchiveWriter(plan, range ?? EVERYTHING, concurrency, abort.signal);
  const parts = sequence(writer.parts());
  const close = (): void => {
    outer?.removeEventListener('abort', close);
    parts.close();
    if (!writer.isDone) abort.abort();
  };
  outer?.addEventListener('abort', close);
  const reader: Reader = { read: (lend) => parts.read(lend), close };
  return writer.lacksChecksums() ? keptAlive(reader, () => writer.lacksChecksums()) : reader;
}

class ArchiveWriter {
  isDone = false;
  readonly #plan: ArchivePlan;
  readonly #out: Output;
  readonly #signal: AbortSignal;
  readonly #readAhead: ReadAhead;
  readonly #turns = new Turns();
  readonly #first: number;
  /** The entries whose checksum is in the range although their data is not, from the last to the first. */
  readonly #skipped: Entry[];
  /** The sizes and offsets that turned out, in an archive that has no layout. */
  readonly #measured: Omit<Written, 'crc'>[] = [];

  constructor(plan: ArchivePlan, range: ByteRange, concurrency: number | undefined, signal: AbortSignal) {
    const { entries, layout } = plan;
    this.#plan = plan;
    this.#out = new Output(range);
    this.#signal = signal;
    this.#first = layout ? indexAt(layout.local, range.start) : 0;
    const skipped = layout
      ? skippedEntries(entries, layout, range).filter(({ crc }) => crc === undefined)
      : [];
    const lanes = concurrency ?? DEFAULT_CONCURRENCY;
    const backgroundLanes = skipped.length > 0 ? Math.floor(lanes * 0.75) : 0;
    const lastWhole = layout ? indexAt(layout.local, range.end + 1) - 1 : entries.length - 1;
    this.#readAhead = new ReadAhead(entries, lastWhole, lanes - backgroundLanes, concurrency, signal);
    // An entry that cannot seek is read from its beginning anyway, and a stream can be read only once.
    const straddled = entries[this.#first];
    const others = skipped.filter((entry) => entry !== straddled || entry.isSeekable);
    if (others.length > 0) computeInBackground(others, backgroundLanes, concurrency, signal);
    this.#skipped = skipped.reverse();
  }

  /** Whether the output may yet have to wait for a checksum. */
  lacksChecksums(): boolean {
    while (this.#skipped.at(-1)?.crc !== undefined) this.#skipped.pop();
    return this.#skipped.length > 0;
  }

  async *parts(): Parts {
    const { entries, layout } = this.#plan;
    const out = this.#out;
    out.offset = layout?.local[this.#first] ?? 0;
    for (let index = this.#first, entry; (entry = entries[index]) && out.offset <= out.range.end; index++) {
      const { offset } = out;
      out.add(localHeader(entry));
      const sizes = yield* entry.packedSize === undefined
        ? this.#packed(entry, index)
        : this.#sized(entry, index);
      if (!layout) this.#measured.push({ ...sizes, offset });
      if (entry.crc === undefined && out.wanted(CRC_BYTES, DESCRIPTOR_CRC_AT)) {
        yield* this.#awaitChecksum(entry);
      }
      out.add(dataDescriptor(entry, this.#written(entry, index)));
      if (out.isFull) yield out.flush();
      if (this.#turns.isOver) await this.#turns.next();
    }
    if (out.offset <= out.range.end) yield* this.#directory();
    this.isDone = !this.lacksChecksums();
    yield out.flush();
  }

  /** The requested part of an entry whose packed size is known. */
  async *#sized(entry: Entry, index: number): AsyncGenerator<Reader, Pick<Written, 'size' | 'packedSize'>> {
    const { size = 0, packedSize = 0, isStored } = entry;
    const wanted = this.#out.wanted(packedSize);
    // An entry that claims to be empty is opened too, so that it fails if it is not.
    const isWhole = wanted
      ? wanted.start === 0 && wanted.end === packedSize - 1
      : size === 0 && this.#out.wanted(1);
    if (isWhole || wanted) {
      const part = wanted && (isStored ? wanted : contentRangeOf(wanted));
      const content = await (isWhole
        ? this.#readAhead.open(entry, index)
        : openEntry(entry, this.#signal, part));
      yield this.#out.flush(isStored || !wanted ? content : inPlainBlocks(content, size, wanted));
    }
    this.#out.offset += packedSize;
    return { size, packedSize };
  }

  /** All of an entry that is compressed, or whose size is unknown. */
  async *#packed(entry: Entry, index: number): AsyncGenerator<Reader, Pick<Written, 'size' | 'packedSize'>> {
    const sizes = { size: 0, packedSize: 0 };
    const source = await this.#readAhead.open(entry, index);
    // The header is sent as soon as the source works. A slow source may take long to fill a block.
    const first = await source.read();
    yield this.#out.flush();
    const content = counted(unshifted(first ? [first] : [], source), (length) => (sizes.size += length));
    const blocks = entry.isCompressed ? compressed(content) : uncompressed(content);
    const packed: Reader = {
      read: async () => (await blocks.next()).value ?? undefined,
      close: () => source.close(),
    };
    yield counted(packed, (length) => (sizes.packedSize += length));
    this.#out.offset += sizes.packedSize;
    return sizes;
  }

  async *#directory(): Parts {
    const { entries, layout } = this.#plan;
    const out = this.#out;
    const start = out.offset;
    let index = layout ? Math.max(0, indexAt(layout.central, out.range.start)) : 0;
    out.offset = layout?.central[index] ?? start;
    for (let entry; (entry = entries[index]) && out.offset <= out.range.end; index++) {
      if (entry.crc === undefined && out.wanted(CRC_BYTES, CENTRAL_CRC_AT)) yield* this.#awaitChecksum(entry);
      out.add(centralHeader(entry, this.#written(entry, index)));
      if (out.isFull) yield out.flush();
      if (this.#turns.isOver) await this.#turns.next();
    }
    out.add(endRecords(entries.length, out.offset - start, start));
  }

  async *#awaitChecksum(entry: Entry): Parts {
    if (knownChecksum(entry) !== undefined) return;
    yield this.#out.flush();
    // The background may have finished it meanwhile. If it fails there, it is tried once more.
    if (entry.crc === undefined) {
      await computeChecksum(entry, this.#signal).catch(() => computeChecksum(entry, this.#signal));
    }
  }

  #written({ size = 0, packedSize = 0, crc = 0 }: Entry, index: number): Written {
    const planned = { size, packedSize, crc, offset: this.#plan.layout?.local[index] ?? 0 };
    return { ...planned, ...this.#measured[index] };
  }
}

/** The entries that begin before a range, and whose checksum is inside it. */
function skippedEntries(
  entries: readonly Entry[],
  { local, central }: Layout,
  { start, end }: ByteRange,
): Entry[] {
  const first = indexAt(local, start);
  const from = indexAt(central, start - CENTRAL_CRC_AT - CRC_BYTES) + 1;
  const skipped = entries.slice(from, Math.min(first, indexAt(central, end - CENTRAL_CRC_AT) + 1));
  const straddled = entries[first];
  if (!straddled) return skipped;
  const dataStart = (local[first] ?? 0) + localHeaderLength(straddled);
  const crcStart = dataStart + (straddled.packedSize ?? 0) + DESCRIPTOR_CRC_AT;
  const isNeeded =
    (start < crcStart + CRC_BYTES && end >= crcStart) || end >= (central[first] ?? 0) + CENTRAL_CRC_AT;
  // Its descriptor comes before the directory, so it is needed first.
  return start > dataStart && isNeeded ? [straddled, ...skipped] : skipped;
}

function counted(source: Reader, onChunk: (length: number) => void): Reader {
  return {
    async read() {
      const chunk = await source.read();
      onChunk(chunk?.length ?? 0);
      return chunk;
    },
    close: () => source.close(),
  };
}
