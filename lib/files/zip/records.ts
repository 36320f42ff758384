// The records of PKWARE's APPNOTE.TXT, section 4.3.

/** An entry, as far as its local header describes it. */
export interface Member {
  /** A folder's name ends in a slash. */
  readonly name: string;
  /** Milliseconds since 1970. */
  readonly time: number;
  /** The Unix file type and permissions. */
  readonly mode: number;
  /** A stored entry has its checksum and sizes in its header. Any other is deflate data, followed by a descriptor. */
  readonly isStored: boolean;
  /** The length of the content, and of its form in the archive. They may be unknown until it has been read. */
  readonly size: number | undefined;
  readonly packedSize: number | undefined;
  readonly crc: number | undefined;
}

/** What is known once an entry's data has been written. */
export interface Written {
  readonly size: number;
  readonly packedSize: number;
  readonly crc: number;
  /** Where its local header is. */
  readonly offset: number;
  /** Whether it comes after an entry for which `hasMarkerSize` is true. */
  readonly followsMarkerSize: boolean;
}

export type Sizes = Pick<Written, 'size' | 'packedSize'>;

/** Where the checksum is in a data descriptor, and in a central header. */
export const DESCRIPTOR_CRC_AT = 4;
export const CENTRAL_CRC_AT = 16;
export const CRC_BYTES = 4;

// A field with all bits set means that the real value is in a ZIP64 record.
const FULL_16 = 0xffff;
const FULL_32 = 0xffff_ffff;

const LOCAL_HEADER = 0x04034b50;
const DATA_DESCRIPTOR = 0x08074b50;
const CENTRAL_HEADER = 0x02014b50;
const ZIP64_END = 0x06064b50;
const ZIP64_END_LOCATOR = 0x07064b50;
const END = 0x06054b50;

const ZIP64_END_BYTES = 56;
const ZIP64_END_LOCATOR_BYTES = 20;
const END_BYTES = 22;

const ZIP64_FIELD = 0x0001;
const UNIX_TIME_FIELD = 0x5455;
const HAS_MODIFICATION_TIME = 1;
const NTFS_FIELD = 0x000a;
const NTFS_TIMES = 1;

// The versions of the format that a reader needs: 2.0 for deflate and folders, and 4.5 for ZIP64.
const VERSION_DEFLATE = 20;
const VERSION_ZIP64 = 45;

const STORED = 0;
const UTF8_NAME = 0x0800;
const HAS_DESCRIPTOR = 0x0008;
const DEFLATE = 8;
const MADE_BY = 0x032d; // Unix, version 4.5
const DOS_FOLDER = 0x10;
const UNIX_TIME_FIELD_BYTES = 9;
const NTFS_FIELD_BYTES = 36;
const NTFS_EPOCH = Date.UTC(1601, 0);
const NTFS_TICKS_PER_SECOND = 10_000_000n;
// The format begins in 1980, and the first day would still be 1979 west of UTC.
const EARLIEST = Date.UTC(1980, 0, 2);
const LATEST = Date.UTC(2106, 0);

/** What follows the name in a header. */
interface Extras {
  /** The values that go into a ZIP64 field. */
  readonly large: readonly number[];
  readonly hasUnixTime: boolean;
  readonly hasNtfsTime: boolean;
}

class Writer {
  readonly bytes: Buffer;
  #at = 0;

  constructor(length: number) {
    this.bytes = Buffer.allocUnsafe(length);
  }

  /** Writes each value in `width` bytes. */
  put(width: 1 | 2 | 4 | 8, ...values: (number | bigint)[]): this {
    for (const value of values) {
      if (width === 8) this.#at = this.bytes.writeBigUInt64LE(BigInt(value), this.#at);
      else this.#at = this.bytes.writeUIntLE(Number(value), this.#at, width);
    }
    return this;
  }

  /** The fields that a local and a central header share, up to the checksum. */
  entryFields({ time, isStored }: Member, isZip64: boolean): this {
    // The time is in UTC, so that instances in different zones make the same bytes.
    const at = new Date(clamp(time));
    const clock = (at.getUTCHours() << 11) | (at.getUTCMinutes() << 5) | (at.getUTCSeconds() >> 1);
    const date = ((at.getUTCFullYear() - 1980) << 9) | ((at.getUTCMonth() + 1) << 5) | at.getUTCDate();
    const flags = isStored ? UTF8_NAME : UTF8_NAME | HAS_DESCRIPTOR;
    const version = isZip64 ? VERSION_ZIP64 : VERSION_DEFLATE;
    const method = isStored ? STORED : DEFLATE;
    return this.put(2, version, flags, method, clock, date);
  }

  /** The name, the values that are too large for their own fields, and the time with its zone. */
  nameAndExtras({ name, time }: Member, { large, hasUnixTime, hasNtfsTime }: Extras): this {
    this.#at += this.bytes.write(name, this.#at);
    if (large.length > 0) this.put(2, ZIP64_FIELD, 8 * large.length).put(8, ...large);
    const seconds = Math.floor(clamp(time) / 1000);
    if (hasUnixTime) this.put(2, UNIX_TIME_FIELD, 5).put(1, HAS_MODIFICATION_TIME).put(4, seconds);
    if (hasNtfsTime) {
      const ticks = BigInt(seconds - NTFS_EPOCH / 1000) * NTFS_TICKS_PER_SECOND;
      this.put(2, NTFS_FIELD, NTFS_FIELD_BYTES - 4)
        .put(4, 0) // reserved
        .put(2, NTFS_TIMES, 24)
        .put(8, ticks, ticks, ticks); // modified, accessed and created
    }
    return this;
  }
}

export function localHeaderLength(member: Member): number {
  return 30 + Buffer.byteLength(member.name) + extrasLength(localExtras(member));
}

export function localHeader(member: Member): Buffer {
  const extras = localExtras(member);
  const isZip64 = extras.large.length > 0;
  // An entry with a descriptor has zeros here.
  const { crc = 0, size: realSize = 0 } = member.isStored ? member : {};
  const size = isZip64 ? FULL_32 : realSize;
  return new Writer(localHeaderLength(member))
    .put(4, LOCAL_HEADER)
    .entryFields(member, isZip64)
    .put(4, crc, size, size)
    .put(2, Buffer.byteLength(member.name), extrasLength(extras))
    .nameAndExtras(member, extras).bytes;
}

export function descriptorLength({ isStored }: Member, sizes: Sizes): number {
  if (isStored) return 0;
  return needsWideDescriptor(sizes) ? 24 : 16;
}

export function dataDescriptor(member: Member, written: Written): Buffer {
  if (member.isStored) return Buffer.alloc(0);
  return new Writer(descriptorLength(member, written))
    .put(4, DATA_DESCRIPTOR, written.crc)
    .put(needsWideDescriptor(written) ? 8 : 4, written.packedSize, written.size).bytes;
}

export function centralHeaderLength(member: Member, written: Omit<Written, 'crc'>): number {
  return 46 + Buffer.byteLength(member.name) + extrasLength(centralExtras(member, written));
}

export function centralHeader(member: Member, written: Written): Buffer {
  const extras = centralExtras(member, written);
  const hasLargeSizes = needsZip64Sizes(written);
  const size = hasLargeSizes ? FULL_32 : written.size;
  const packedSize = hasLargeSizes ? FULL_32 : written.packedSize;
  // The Unix mode is in the upper 16 bits, and the DOS attributes are in the lower.
  const attributes = member.mode * 0x1_0000 + (member.name.endsWith('/') ? DOS_FOLDER : 0);
  return new Writer(centralHeaderLength(member, written))
    .put(4, CENTRAL_HEADER)
    .put(2, MADE_BY)
    .entryFields(member, extras.large.length > 0)
    .put(4, written.crc, packedSize, size)
    .put(2, Buffer.byteLength(member.name), extrasLength(extras))
    .put(2, 0, 0, 0) // the comment's length, the disk and the internal attributes
    .put(4, attributes, Math.min(written.offset, FULL_32))
    .nameAndExtras(member, extras).bytes;
}

/** What follows a central directory of `count` entries and `size` bytes at `offset`. */
export function endRecords(count: number, size: number, offset: number): Buffer {
  const isZip64 = count >= FULL_16 || size >= FULL_32 || offset >= FULL_32;
  const writer = new Writer(isZip64 ? ZIP64_END_BYTES + ZIP64_END_LOCATOR_BYTES + END_BYTES : END_BYTES);
  if (isZip64) {
    writer
      .put(4, ZIP64_END)
      .put(8, ZIP64_END_BYTES - 12) // the length of the rest of this record
      .put(2, MADE_BY, VERSION_ZIP64)
      .put(4, 0, 0) // this disk, and the directory's
      .put(8, count, count, size, offset);
    writer
      .put(4, ZIP64_END_LOCATOR)
      .put(4, 0) // the disk of the record above
      .put(8, offset + size)
      .put(4, 1); // the number of disks
  }
  const shortCount = Math.min(count, FULL_16);
  return writer
    .put(4, END)
    .put(2, 0, 0) // this disk, and the directory's
    .put(2, shortCount, shortCount)
    .put(4, Math.min(size, FULL_32), Math.min(offset, FULL_32))
    .put(2, 0).bytes; // the comment's length
}

/** Whether a size is 4 GiB less one byte, which is also the marker for "see the ZIP64 field". */
export function hasMarkerSize({ size, packedSize }: Pick<Member, 'size' | 'packedSize'>): boolean {
  return size === FULL_32 || packedSize === FULL_32;
}

/** Whether the time is from 19 January 2038 on, when a Unix time no longer fits 32 bits with a sign. */
export function hasLateTime({ time }: Member): boolean {
  return time >= 2 ** 31 * 1000;
}

// Up to Java 22, ZipInputStream expects 8-byte sizes only above the full value, whatever the local header says.
// See https://bugs.openjdk.org/browse/JDK-8323583.
function needsWideDescriptor({ size, packedSize }: Sizes): boolean {
  return Math.max(size, packedSize) > FULL_32;
}

function largeLocalValues({ isStored, size = 0, packedSize = 0 }: Member): number[] {
  if (isStored) return size >= FULL_32 ? [size, size] : [];
  return needsWideDescriptor({ size, packedSize }) ? [0, 0] : [];
}

// unzip keeps the sizes of the last ZIP64 field that it read. If one equals the marker, it expects sizes in the next
// such field too, and would take the offset for one.
function needsZip64Sizes({ size, packedSize, offset, followsMarkerSize }: Omit<Written, 'crc'>): boolean {
  return Math.max(size, packedSize) >= FULL_32 || (followsMarkerSize && offset >= FULL_32);
}

// yauzl and Java read a late Unix time as one before 1970, so such an entry gets an NTFS time. unzip knows only the Unix
// time, which therefore stays in the local header. yauzl does not look there, and Java takes the last of the two.
function localExtras(member: Member): Extras {
  return { large: largeLocalValues(member), hasUnixTime: true, hasNtfsTime: hasLateTime(member) };
}

function centralExtras(member: Member, written: Omit<Written, 'crc'>): Extras {
  const large = needsZip64Sizes(written) ? [written.size, written.packedSize] : [];
  if (written.offset >= FULL_32) large.push(written.offset);
  const isLate = hasLateTime(member);
  return { large, hasUnixTime: !isLate, hasNtfsTime: isLate };
}

function extrasLength({ large, hasUnixTime, hasNtfsTime }: Extras): number {
  let length = large.length > 0 ? 4 + 8 * large.length : 0;
  if (hasUnixTime) length += UNIX_TIME_FIELD_BYTES;
  if (hasNtfsTime) length += NTFS_FIELD_BYTES;
  return length;
}

function clamp(time: number): number {
  return Math.min(Math.max(time, EARLIEST), LATEST);
}
