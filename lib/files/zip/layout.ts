// Decides all that can be known before any content is read: each entry's name, format and offset, and the ETag.
import { createHash } from 'node:crypto';
import compressible from 'compressible';
import { essence, typeOfName, UNKNOWN_TYPE } from '../../http/content-type.js';
import { isStrong, isUsableDate } from '../../http/validators.js';
import { wrongChecksum } from '../../streams/checksum.js';
import { TimeSlice } from '../../streams/time-slice.js';
import { placeOf } from '../disk/disk-snapshot.js';
import { toDisk } from '../disk/path-bytes.js';
import { SUGGESTED_NAME } from '../file-info.js';
import type { Snapshot } from '../snapshot.js';
import type { Described } from './describe-entries.js';
import { EntryNames } from './entry-names.js';
import { packedSizeOf } from './plain-blocks.js';
import {
  centralHeaderLength,
  descriptorLength,
  endRecords,
  hasLateTime,
  hasMarkerSize,
  localHeaderLength,
  type Member,
} from './records.js';

/**
 * Part of the ETag. Change it whenever the same entries would give other bytes. If only a few archives would, add to
 * `rareFormsIn` instead, so that the others can still be resumed.
 */
const FORMAT = 2;
/** The date of entries if none has one. It is a valid date in every time zone. */
const NO_DATE = Date.UTC(2000, 0, 1, 12);
/** The Unix file types. */
const FILE = 0o100000;
const FOLDER = 0o040000;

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
  /** The index of the first entry for which `hasMarkerSize` is true, or -1. */
  readonly firstMarkerSize: number;
}

/** An archive before any of its content is read. */
export interface ArchivePlan {
  readonly entries: readonly Entry[];
  /** It is unknown if the packed size of any entry is. */
  readonly layout: Layout | undefined;
  readonly etag: string | undefined;
}

export async function planArchive(described: readonly Described[], compress: boolean): Promise<ArchivePlan> {
  const slice = new TimeSlice();
  const names = new EntryNames();
  const paths: string[] = [];
  let newest = -Infinity;
  for (const source of described) {
    paths.push(names.reserve(wantedName(source), isFolder(source)));
    newest = Math.max(newest, timeOf(source) ?? newest);
    if (slice.isOver) await slice.next();
  }
  const defaultTime = Number.isFinite(newest) ? newest : NO_DATE;

  const entries: Entry[] = [];
  const hash = createHash('sha256').update(JSON.stringify([FORMAT, compress]));
  // If an entry could change unnoticed, an ETag would let a client join two different archives.
  let hasEtag = true;
  for (const [index, source] of described.entries()) {
    const name = names.claim(paths[index] ?? '');
    if (name !== '') {
      const entry = entryOf(source, name, timeOf(source) ?? defaultTime, compress);
      entries.push(entry);
      hash.update(etagInputOf(entry, source));
      // A file with a placeholder date has no ETag, and two users' files may share the entry's date and checksum.
      hash.update(toDisk(placeOf(source.snapshot) ?? ''));
      if (!showsChanges(entry, source)) hasEtag = false;
    }
    if (slice.isOver) await slice.next();
  }

  for (const form of rareFormsIn(entries)) hash.update(form);
  const tag = `"zip-${hash.digest('base64url').slice(0, 27)}"`;
  // Another version of zlib may compress the same content to other bytes, so that ETag is weak.
  const etag = compress ? `W/${tag}` : tag;
  const layout = compress ? undefined : await layOut(entries, slice);
  return { entries, layout, etag: hasEtag ? etag : undefined };
}

/** Whether a checksum or a strong ETag stands for exactly this content. */
function isIdentified(entry: Entry, { snapshot }: Described): boolean {
  return entry.isStored || isStrong(snapshot?.info.etag);
}

/** Whether a change of the entry's content would change the archive's ETag. */
function showsChanges(entry: Entry, source: Described): boolean {
  const { listed, snapshot } = source;
  return (
    isIdentified(entry, source) ||
    isUsableDate(snapshot?.info.lastModified) ||
    isUsableDate(listed.lastModified)
  );
}

function etagInputOf(entry: Entry, source: Described): string {
  const { name, size, time, mode, crc, isCompressed } = entry;
  const { etag, lastModified } = source.snapshot?.info ?? {};
  // Failing anything better, the source's own date counts, because the date that the app gave may never change.
  const version = isIdentified(entry, source) ? etag : [etag, lastModified?.getTime()];
  return JSON.stringify([name, size, time, mode, crc, isCompressed, version]);
}

/** Names the forms of records that few archives need. Only those archives have them in their ETag. */
function rareFormsIn(entries: readonly Entry[]): string[] {
  const forms: string[] = [];
  if (entries.some(hasLateTime)) forms.push('NTFS time');
  if (entries.slice(0, -1).some(hasMarkerSize)) forms.push('sizes after a marker');
  return forms;
}

function timeOf({ listed, snapshot }: Described): number | undefined {
  return (listed.lastModified ?? snapshot?.info.lastModified)?.getTime();
}

/** A bucket keeps a folder as an empty object whose key ends in a slash, so that counts as one too. */
function isFolder({ listed, snapshot }: Described): boolean {
  return !snapshot || (snapshot.info.size === 0 && /[/\\]$/.test(listed.name));
}

function wantedName({ listed, snapshot }: Described): string {
  const name = (listed.isDefaultName ? snapshot?.info[SUGGESTED_NAME] : undefined) ?? listed.name;
  const ending = ENCODED[snapshot?.info.encoding ?? ''] ?? '';
  return name.endsWith(ending) ? name : name + ending;
}

function entryOf(source: Described, name: string, time: number, compress: boolean): Entry {
  const { listed, snapshot } = source;
  const hasContent = !name.endsWith('/');
  const size = snapshot ? snapshot.info.size : 0;
  const givenCrc = listed.crc32 ?? snapshot?.info.crc32;
  if (size === 0 && givenCrc) throw wrongChecksum(`The empty ZIP entry ${JSON.stringify(name)}`, 0, givenCrc);
  const crc = size === 0 ? 0 : givenCrc;
  const isCompressed = compress && size !== 0 && isCompressible(source, name);
  // Only a checksum that the entry itself supplies decides the format. One from the cache must not change the bytes.
  const isStored = !isCompressed && size !== undefined && crc !== undefined;
  let packedSize: number | undefined;
  if (isStored) packedSize = size;
  else if (!isCompressed && size !== undefined) packedSize = packedSizeOf(size);

  const fileType = hasContent ? FILE : FOLDER;
  const defaultPermissions = !hasContent || snapshot?.isExecutable ? 0o755 : 0o644;
  const permissions = (listed.mode ?? defaultPermissions) & 0o777;
  return {
    name,
    time,
    mode: fileType | permissions,
    isStored,
    isCompressed,
    size,
    packedSize,
    crc,
    snapshot: hasContent ? snapshot : undefined,
    isSeekable: Boolean(listed.file?.seekable),
  };
}

function isCompressible({ listed, snapshot }: Described, name: string): boolean {
  const { contentType, encoding } = snapshot?.info ?? {};
  if (encoding) return false;
  const ownType = contentType && essence(contentType) !== UNKNOWN_TYPE ? contentType : undefined;
  const type = ownType ?? typeOfName(name) ?? typeOfName(listed.file?.name ?? '');
  return type !== undefined && compressible(type) === true;
}

async function layOut(entries: readonly Entry[], slice: TimeSlice): Promise<Layout | undefined> {
  const local = [0];
  const withinDirectory = [0];
  let offset = 0;
  let directorySize = 0;
  const firstMarkerSize = entries.findIndex(hasMarkerSize);
  for (const [index, entry] of entries.entries()) {
    const { size, packedSize } = entry;
    if (size === undefined || packedSize === undefined) return undefined;
    const followsMarkerSize = comesAfter(index, firstMarkerSize);
    directorySize += centralHeaderLength(entry, { size, packedSize, offset, followsMarkerSize });
    withinDirectory.push(directorySize);
    offset += localHeaderLength(entry) + packedSize + descriptorLength(entry, { size, packedSize });
    local.push(offset);
    if (slice.isOver) await slice.next();
  }
  const directoryStart = offset;
  const central = withinDirectory.map((position) => directoryStart + position);
  const endSize = endRecords(entries.length, directorySize, directoryStart).length;
  return { local, central, size: directoryStart + directorySize + endSize, firstMarkerSize };
}

/** Whether `index` is after `found`, which is -1 if nothing was found. */
export function comesAfter(index: number, found: number): boolean {
  return found !== -1 && index > found;
}

/** The index of the last offset that is not above `position`, or -1. */
export function indexAt(offsets: readonly number[], position: number): number {
  let low = 0;
  let high = offsets.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((offsets[middle] ?? Infinity) <= position) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
