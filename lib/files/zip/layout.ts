import { createHash } from 'node:crypto';
import compressible from 'compressible';
import { essence, typeOfName, UNKNOWN_TYPE } from '../../http/content-type.js';
import { isStrong, isUsableDate } from '../../http/validators.js';
import { wrongChecksum } from '../../streams/checksum.js';
import { inTurns } from '../../streams/time-slice.js';
import { placeOf } from '../disk/disk-snapshot.js';
import { SUGGESTED_NAME } from '../file-info.js';
import type { Snapshot } from '../snapshot.js';
import type { Described } from './describe-entries.js';
import { entryNames, nameEntries } from './entry-names.js';
import { packedSizeOf } from './plain-blocks.js';
import {
  centralHeaderLength,
  descriptorLength,
  endRecords,
  localHeaderLength,
  type Member,
} from './records.js';

/** Part of the ETag. Change it whenever the same entries would give other bytes. */
const FORMAT = 2;
/** The date of entries if none has one. It is a valid date in every time zone. */
const NO_DATE = Date.UTC(2000, 0, 1, 12);
const FILE = 0o100000;
const FOLDER = 0o040000;
const SHORT_LIST = 500;

// A ZIP entry has no Content-Encoding, so its name gets an extension such as .gz.
const ENCODED: Readonly<Record<string, string>> = { gzip: '.gz', br: '.br', zstd: '.zst' };

export interface Entry extends Member {
  /** A folder has none. */
  readonly snapshot: Snapshot | undefined;
  readonly isSeekable: boolean;
  readonly isCompressed: boolean;
  /** Filled in once it is known, so that several ranges of one request do not each read the entry. */
  crc: number | undefined;
}

/** Where each entry's local and central header begins. Each list ends with the offset after its last entry. */
export interface Layout {
  readonly local: readonly number[];
  readonly central: readonly number[];
  readonly size: number;
}

/** An archive before any of its content is read. */
export interface ArchivePlan {
  readonly entries: readonly Entry[];
  /** It is unknown if the packed size of any entry is. */
  readonly layout: Layout | undefined;
  readonly etag: string | undefined;
}

export function planArchive(described: readonly Described[], compress: boolean): Promise<ArchivePlan> {
  return inTurns(planningSteps(described, compress));
}

function* planningSteps(described: readonly Described[], compress: boolean): Generator<void, ArchivePlan> {
  const wanted: string[] = [];
  const folders = new Set<number>();
  let newest = -Infinity;
  for (const one of described) {
    if (isFolder(one)) folders.add(wanted.length);
    wanted.push(wantedName(one));
    newest = Math.max(newest, timeOf(one) ?? newest);
    yield;
  }
  const names =
    wanted.length <= SHORT_LIST ? entryNames(wanted, folders) : yield* nameEntries(wanted, folders);

  const entries: Entry[] = [];
  const hash = createHash('sha256').update(JSON.stringify([FORMAT, compress]));
  let isVersioned = true;
  for (const [index, one] of described.entries()) {
    const name = names[index];
    if (!name) continue;
    const entry = entryOf(one, name, timeOf(one) ?? (Number.isFinite(newest) ? newest : NO_DATE), compress);
    const { etag, lastModified } = one.snapshot?.info ?? {};
    const isIdentified = entry.isStored || isStrong(etag);
    // If an entry could change unnoticed, an ETag would let a client join two different archives.
    isVersioned &&= isIdentified || [lastModified, one.listed.lastModified].some(isUsableDate);
    // Failing anything better, the source's own date counts, because the entry's may never change.
    const version = isIdentified ? etag : [etag, lastModified?.getTime()];
    hash.update(
      JSON.stringify([name, entry.size, entry.time, entry.mode, entry.crc, entry.isCompressed, version]),
    );
    // A file with a placeholder date has no ETag, and two users' files may share the entry's date and checksum.
    hash.update(placeOf(one.snapshot) ?? '');
    entries.push(entry);
    yield;
  }
  // Another version of zlib may compress the same content to other bytes.
  const etag = `${compress ? 'W/' : ''}"zip-${hash.digest('base64url').slice(0, 27)}"`;
  return {
    entries,
    etag: isVersioned ? etag : undefined,
    layout: compress ? undefined : yield* layOut(entries),
  };
}

function timeOf({ listed, snapshot }: Described): number | undefined {
  return (listed.lastModified ?? snapshot?.info.lastModified)?.getTime();
}

function isFolder({ listed, snapshot }: Described): boolean {
  return !snapshot || (snapshot.info.size === 0 && /[/\\]$/.test(listed.name));
}

function wantedName({ listed, snapshot }: Described): string {
  const name = (listed.isDefaultName ? snapshot?.info[SUGGESTED_NAME] : undefined) ?? listed.name;
  const ending = ENCODED[snapshot?.info.encoding ?? ''] ?? '';
  return name.endsWith(ending) ? name : name + ending;
}

function entryOf({ listed, snapshot }: Described, name: string, time: number, compress: boolean): Entry {
  const hasContent = !name.endsWith('/');
  const { size, crc32, contentType, encoding } = snapshot?.info ?? { size: 0 };
  const given = listed.crc32 ?? crc32;
  if (size === 0 && given) throw wrongChecksum(`The empty ZIP entry ${JSON.stringify(name)}`, 0, given);
  const crc = size === 0 ? 0 : given;
  const ownType = contentType && essence(contentType) !== UNKNOWN_TYPE ? contentType : undefined;
  const type = ownType ?? typeOfName(name) ?? typeOfName(listed.file?.name ?? '');
  const isCompressed =
    compress && size !== 0 && !encoding && type !== undefined && compressible(type) === true;
  // Only a checksum that the entry itself supplies decides the format. One from the cache must not change the bytes.
  const isStored = !isCompressed && size !== undefined && crc !== undefined;
  const permissions = listed.mode ?? (!hasContent || snapshot?.isExecutable ? 0o755 : 0o644);
  return {
    name,
    time,
    mode: (hasContent ? FILE : FOLDER) | (permissions & 0o777),
    isStored,
    isCompressed,
    size,
    packedSize: isStored ? size : size === undefined || isCompressed ? undefined : packedSizeOf(size),
    crc,
    snapshot: hasContent ? snapshot : undefined,
    isSeekable: Boolean(listed.file?.seekable),
  };
}

function* layOut(entries: readonly Entry[]): Generator<void, Layout | undefined> {
  const [local, central] = [[0], [0]];
  let offset = 0;
  let directory = 0;
  for (const entry of entries) {
    const { size, packedSize } = entry;
    if (size === undefined || packedSize === undefined) return undefined;
    central.push((directory += centralHeaderLength(entry, { size, packedSize, offset })));
    local.push(
      (offset += localHeaderLength(entry) + packedSize + descriptorLength(entry, { size, packedSize })),
    );
    yield;
  }
  const size = offset + directory + endRecords(entries.length, directory, offset).length;
  return { local, central: central.map((at) => offset + at), size };
}

/** The index of the last offset that is not above `position`, or -1. */
export function indexAt(offsets: readonly number[], position: number): number {
  let [low, high] = [0, offsets.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((offsets[middle] ?? Infinity) <= position) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
