// Writes an archive in the order of the format: each entry's local header, data and descriptor, then the central
// directory. A range takes the same path, but begins at the record that holds its first byte.
import { setMaxListeners } from 'node:events';
import type { ByteRange } from '../../http/range.js';
import { trickled } from './trickle.js';
import { sequence, sliced, unshifted, type Reader } from '../../streams/reader.js';
import { TimeSlice } from '../../streams/time-slice.js';
import { computeChecksum, computeInBackground, fillChecksumFromCache } from './resume-checksums.js';
import { compressed, uncompressed } from './deflate.js';
import { openEntry } from './open-entry.js';
import { RangeWindow } from './range-window.js';
import { contentRangeOf, inPlainBlocks } from './plain-blocks.js';
import { comesAfter, indexAt, type ArchivePlan, type Entry } from './layout.js';
import { planResume, type ResumePlan } from './plan-resume.js';
import { isSmallOnDisk, ReadAhead } from './read-ahead.js';
import {
  CENTRAL_CRC_AT,
  centralHeader,
  CRC_BYTES,
  dataDescriptor,
  DESCRIPTOR_CRC_AT,
  endRecords,
  hasMarkerSize,
  localHeader,
  type Sizes,
  type Written,
} from './records.js';

const EVERYTHING: ByteRange = { start: 0, end: Infinity };

/** The pieces of the output. The generator goes on only when the piece that it yielded has been read to its end. */
type Pieces<Result = void> = AsyncGenerator<Reader, Result>;

/** Reads an archive, or a range of it. Closing the reader closes every entry and stops all background work. */
export function writeArchive(
  plan: ArchivePlan,
  range: ByteRange | undefined,
  concurrency: number | undefined,
  signal: AbortSignal | undefined,
): Reader {
  // Without a layout no offset is known, so the archive is written from its beginning and the range is taken from it.
  if (range && !plan.layout) return sliced(writeArchive(plan, undefined, concurrency, signal), range);

  // Every open entry listens to this signal, and Node would warn of a leak above ten.
  const work = new AbortController();
  setMaxListeners(0, work.signal);

  const wanted = range ?? EVERYTHING;
  const resume = planResume(plan, wanted, concurrency);
  computeInBackground(resume, concurrency, work.signal);
  const readAhead = new ReadAhead(plan.entries, resume, concurrency, work.signal);
  const writer = new ArchiveWriter(plan, resume, new RangeWindow(wanted), readAhead, work.signal);
  const pieces = sequence(writer.pieces());

  function close(): void {
    signal?.removeEventListener('abort', close);
    pieces.close();
    if (!writer.isDone) work.abort();
  }
  signal?.addEventListener('abort', close);

  const reader: Reader = { read: (lend) => pieces.read(lend), close };
  return writer.lacksChecksums() ? trickled(reader, () => writer.lacksChecksums()) : reader;
}

class ArchiveWriter {
  /** Whether the last piece has been reached, and nothing is left running that would need an abort. */
  isDone = false;
  readonly #plan: ArchivePlan;
  readonly #resume: ResumePlan;
  readonly #window: RangeWindow;
  readonly #readAhead: ReadAhead;
  readonly #signal: AbortSignal;
  readonly #slice = new TimeSlice();
  /** How many of the missing checksums, counted from the first, are known by now. */
  #checksumsFound = 0;
  /** In an archive without a layout, each entry's sizes and offset are noted here for the central directory. */
  readonly #measured: Omit<Written, 'crc'>[] = [];

  constructor(
    plan: ArchivePlan,
    resume: ResumePlan,
    window: RangeWindow,
    readAhead: ReadAhead,
    signal: AbortSignal,
  ) {
    this.#plan = plan;
    this.#resume = resume;
    this.#window = window;
    this.#readAhead = readAhead;
    this.#signal = signal;
  }

  /** Whether the output may yet have to wait for a checksum. */
  lacksChecksums(): boolean {
    const { missing } = this.#resume;
    while (missing[this.#checksumsFound]?.crc !== undefined) this.#checksumsFound++;
    return this.#checksumsFound < missing.length;
  }

  async *pieces(): Pieces {
    yield* this.#entries();
    if (!this.#window.isPastRange) yield* this.#centralDirectory();
    this.isDone = !this.lacksChecksums();
    yield this.#window.flush();
  }

  async *#entries(): Pieces {
    const { entries, layout } = this.#plan;
    const { first } = this.#resume;
    const window = this.#window;
    window.offset = layout?.local[first] ?? 0;

    for (let index = first; !window.isPastRange; index++) {
      const entry = entries[index];
      if (!entry) break;
      const { offset } = window;
      window.add(localHeader(entry));

      const data =
        entry.packedSize === undefined ? this.#unsizedData(entry, index) : this.#sizedData(entry, index);
      const sizes = yield* data;
      if (!layout) this.#noteMeasured(sizes, offset);

      if (this.#needsChecksum(entry, DESCRIPTOR_CRC_AT)) yield* this.#awaitChecksum(entry);
      window.add(dataDescriptor(entry, this.#written(entry, index)));

      if (window.isFull) yield window.flush();
      if (this.#slice.isOver) await this.#slice.next();
    }
  }

  #noteMeasured(sizes: Sizes, offset: number): void {
    const previous = this.#measured.at(-1);
    const followsMarkerSize =
      previous !== undefined && (previous.followsMarkerSize || hasMarkerSize(previous));
    this.#measured.push({ ...sizes, offset, followsMarkerSize });
  }

  /** The requested part of an entry whose packed size is known. */
  async *#sizedData(entry: Entry, index: number): Pieces<Sizes> {
    const { size = 0, packedSize = 0, isStored } = entry;
    const window = this.#window;
    const wanted = window.wanted(packedSize);

    if (wanted) {
      const isWhole = wanted.start === 0 && wanted.end === packedSize - 1;
      const contentRange = isStored ? wanted : contentRangeOf(wanted);
      const content = isWhole
        ? await this.#readAhead.open(entry, index)
        : await openEntry(entry, this.#signal, contentRange);
      const packed = isStored ? content : inPlainBlocks(content, size, wanted);
      if (isWhole && this.#sharesChunkWithNext(index)) {
        await window.addAll(packed);
        return { size, packedSize };
      }
      yield window.flush(packed);
    } else if (size === 0 && window.wanted(1)) {
      // The range passes an entry that claims to be empty. It is opened too, so that it fails if it is not.
      yield window.flush(await this.#readAhead.open(entry, index));
    }
    window.offset += packedSize;
    return { size, packedSize };
  }

  /** A write to the socket costs as much as reading a small file. But no bytes wait for an entry that may be slow. */
  #sharesChunkWithNext(index: number): boolean {
    const pair = this.#plan.entries.slice(index, index + 2);
    return pair.length === 2 && pair.every(isSmallOnDisk);
  }

  /** All of an entry that is compressed, or whose size is unknown. It is measured as it passes. */
  async *#unsizedData(entry: Entry, index: number): Pieces<Sizes> {
    const source = await this.#readAhead.open(entry, index);
    // A slow source may take long to fill a block, so the header is sent as soon as the source proves to work.
    const firstChunk = await source.read();
    yield this.#window.flush();

    const sizes = { size: 0, packedSize: 0 };
    const whole = firstChunk ? unshifted([firstChunk], source) : source;
    const content = counted(whole, (length) => (sizes.size += length));
    const blocks = entry.isCompressed ? compressed(content) : uncompressed(content);
    const packed: Reader = {
      async read() {
        const block = await blocks.next();
        return block.done ? undefined : block.value;
      },
      close: () => source.close(),
    };
    yield counted(packed, (length) => (sizes.packedSize += length));
    this.#window.offset += sizes.packedSize;
    return sizes;
  }

  async *#centralDirectory(): Pieces {
    const { entries, layout } = this.#plan;
    const window = this.#window;
    const directoryStart = window.offset;
    // A range that begins inside the directory skips the headers before it.
    const first = layout ? Math.max(0, indexAt(layout.central, window.range.start)) : 0;
    window.offset = layout?.central[first] ?? directoryStart;

    for (let index = first; !window.isPastRange; index++) {
      const entry = entries[index];
      if (!entry) break;
      if (this.#needsChecksum(entry, CENTRAL_CRC_AT)) yield* this.#awaitChecksum(entry);
      window.add(centralHeader(entry, this.#written(entry, index)));

      if (window.isFull) yield window.flush();
      if (this.#slice.isOver) await this.#slice.next();
    }
    window.add(endRecords(entries.length, window.offset - directoryStart, directoryStart));
  }

  /** Whether the entry's checksum is unknown, and its field at `crcAt` in the next record is in the range. */
  #needsChecksum(entry: Entry, crcAt: number): boolean {
    return entry.crc === undefined && this.#window.wanted(CRC_BYTES, crcAt) !== undefined;
  }

  async *#awaitChecksum(entry: Entry): Pieces {
    if (fillChecksumFromCache(entry)) return;
    // The wait may be long, so the client first gets what is ready. The checksum may arrive meanwhile.
    yield this.#window.flush();
    if (entry.crc !== undefined) return;
    try {
      await computeChecksum(entry, this.#signal);
    } catch {
      // That may have been a background read, which an origin refused as one too many. It gets one more try.
      await computeChecksum(entry, this.#signal);
    }
  }

  /** A checksum that is still unknown here lies outside the range, so the 0 in its place is never sent. */
  #written({ size = 0, packedSize = 0, crc = 0 }: Entry, index: number): Written {
    const measured = this.#measured[index];
    if (measured) return { ...measured, crc };
    const { layout } = this.#plan;
    const followsMarkerSize = comesAfter(index, layout?.firstMarkerSize ?? -1);
    return { size, packedSize, crc, offset: layout?.local[index] ?? 0, followsMarkerSize };
  }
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
