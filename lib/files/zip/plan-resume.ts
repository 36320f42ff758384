// Works out what a range of an archive needs, without any I/O. The hard part is the checksums: the central directory
// repeats that of every entry, so a resume needs them even for the entries whose data it skips.
import type { ByteRange } from '../../http/range.js';
import { indexAt, type ArchivePlan, type Entry, type Layout } from './layout.js';
import { DEFAULT_CONCURRENCY } from './read-ahead.js';
import { CENTRAL_CRC_AT, CRC_BYTES, DESCRIPTOR_CRC_AT, localHeaderLength } from './records.js';

/** The share of the parallel reads that goes to missing checksums, if there are any. */
const CHECKSUM_SHARE = 0.75;

export interface ResumePlan {
  /** The index of the entry in which the range begins. In the central directory, it is the number of entries. */
  readonly first: number;
  /** The index of the last entry that ends within the range. Nothing after it is read ahead. */
  readonly lastWhole: number;
  /** The entries whose checksum is unknown, and is in the range although some of their data is not. */
  readonly missing: readonly Entry[];
  /** Those of them that may be read for their checksum while the data is being sent. */
  readonly background: readonly Entry[];
  /** How many entries may be open at once for their checksums, and for their data. */
  readonly checksumLanes: number;
  readonly dataLanes: number;
}

/** A whole download is a resume from 0. An archive without a layout is always written whole. */
export function planResume(
  { entries, layout }: ArchivePlan,
  range: ByteRange,
  concurrency: number | undefined,
): ResumePlan {
  const lanes = concurrency ?? DEFAULT_CONCURRENCY;
  if (!layout) {
    return {
      first: 0,
      lastWhole: entries.length - 1,
      missing: [],
      background: [],
      checksumLanes: 0,
      dataLanes: lanes,
    };
  }

  const first = indexAt(layout.local, range.start);
  const lastWhole = indexAt(layout.local, range.end + 1) - 1;
  const missing = skippedEntries(entries, layout, range, first).filter((entry) => entry.crc === undefined);
  // If the first entry cannot seek, it is read from its beginning anyway, and a stream can be read only once.
  const background = missing.filter((entry) => entry !== entries[first] || entry.isSeekable);
  const checksumLanes = missing.length > 0 ? Math.floor(lanes * CHECKSUM_SHARE) : 0;
  return { first, lastWhole, missing, background, checksumLanes, dataLanes: lanes - checksumLanes };
}

/** The entries whose data begins before a range and whose checksum is inside it, in the order that they are needed. */
function skippedEntries(
  entries: readonly Entry[],
  { local, central }: Layout,
  { start, end }: ByteRange,
  first: number,
): Entry[] {
  // These are the first and the last central header that have a byte of their checksum in the range.
  const firstHeader = indexAt(central, start - CENTRAL_CRC_AT - CRC_BYTES) + 1;
  const lastHeader = indexAt(central, end - CENTRAL_CRC_AT);
  const skipped = entries.slice(firstHeader, Math.min(first, lastHeader + 1));

  // The range may begin in the middle of an entry. Its descriptor comes before the directory, so it goes first.
  const straddled = entries[first];
  if (!straddled) return skipped;
  const dataStart = (local[first] ?? 0) + localHeaderLength(straddled);
  if (start <= dataStart) return skipped;
  const crcStart = dataStart + (straddled.packedSize ?? 0) + DESCRIPTOR_CRC_AT;
  const isNeededForDescriptor = start < crcStart + CRC_BYTES && end >= crcStart;
  const isNeededForDirectory = first <= lastHeader;
  return isNeededForDescriptor || isNeededForDirectory ? [straddled, ...skipped] : skipped;
}
