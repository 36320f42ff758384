// The records of PKWARE's APPNOTE.TXT, 4.3, for stored entries whose CRC follows their data.

/** An entry, as far as its records tell of it. */
export interface Member {
  readonly name: string;
  readonly modified: Date | undefined;
  /** Unknown until the data has been read, if the source does not say. */
  readonly size: number | undefined;
}

/** An entry whose data has been written. */
export interface Written extends Member {
  readonly size: number;
  readonly crc: number;
  /** Of its local header. */
  readonly offset: number;
}

// A field that is full says that the value is in a ZIP64 record.
const FULL_16 = 0xffff;
const FULL_32 = 0xffff_ffff;

const FLAGS = 0x0808; // a data descriptor follows, and the name is UTF-8
const MADE_BY = 0x032d; // Unix, version 4.5
const FILE_MODE = 0o100644 * 0x1_0000;
const EARLIEST = Date.UTC(1980, 0);
const LATEST = Date.UTC(2106, 0);

type Field = readonly [bytes: 1 | 2 | 4 | 8, value: number];

export function localHeader(member: Member): Buffer {
  const isLarge = (member.size ?? 0) >= FULL_32;
  const name = Buffer.from(member.name);
  const extra = extraFields(member, isLarge ? [0, 0] : []);
  const size = isLarge ? FULL_32 : 0;
  const head = pack(
    [4, 0x04034b50],
    ...entryFields(member, isLarge, 0, size),
    [2, name.length],
    [2, extra.length],
  );
  return Buffer.concat([head, name, extra]);
}

export function dataDescriptor({ crc, size }: Written): Buffer {
  const width = size >= FULL_32 ? 8 : 4;
  return pack([4, 0x08074b50], [4, crc], [width, size], [width, size]);
}

export function centralHeader(member: Written): Buffer {
  const { crc, size, offset } = member;
  const overflow = [size, size, offset].filter((value) => value >= FULL_32);
  const name = Buffer.from(member.name);
  const extra = extraFields(member, overflow);
  // prettier-ignore
  const head = pack(
    [4, 0x02014b50], [2, MADE_BY], ...entryFields(member, overflow.length > 0, crc, Math.min(size, FULL_32)),
    [2, name.length], [2, extra.length], [2, 0], [2, 0], [2, 0], [4, FILE_MODE], [4, Math.min(offset, FULL_32)],
  );
  return Buffer.concat([head, name, extra]);
}

/** What follows a central directory of `count` entries and `size` bytes at `offset`. */
export function endRecords(count: number, size: number, offset: number): Buffer {
  const shortCount = Math.min(count, FULL_16);
  // prettier-ignore
  const end: Field[] = [
    [4, 0x06054b50], [2, 0], [2, 0], [2, shortCount], [2, shortCount],
    [4, Math.min(size, FULL_32)], [4, Math.min(offset, FULL_32)], [2, 0],
  ];
  if (count < FULL_16 && size < FULL_32 && offset < FULL_32) return pack(...end);
  // prettier-ignore
  return pack(
    [4, 0x06064b50], [8, 44], [2, MADE_BY], [2, 45], [4, 0], [4, 0], [8, count], [8, count], [8, size], [8, offset],
    [4, 0x07064b50], [4, 0], [8, offset + size], [4, 1],
    ...end,
  );
}

/** The fields that a local and a central header share. */
function entryFields(member: Member, isZip64: boolean, crc: number, size: number): Field[] {
  // In UTC, so that instances in different zones make the same bytes.
  const at = new Date(timeOf(member));
  const time = (at.getUTCHours() << 11) | (at.getUTCMinutes() << 5) | (at.getUTCSeconds() >> 1);
  const date = ((at.getUTCFullYear() - 1980) << 9) | ((at.getUTCMonth() + 1) << 5) | at.getUTCDate();
  // prettier-ignore
  return [[2, isZip64 ? 45 : 20], [2, FLAGS], [2, 0], [2, time], [2, date], [4, crc], [4, size], [4, size]];
}

/** The time with its zone (0x5455), after the values that are too large for their own fields (0x0001). */
function extraFields(member: Member, large: readonly number[]): Buffer {
  // prettier-ignore
  const time: Field[] = [[2, 0x5455], [2, 5], [1, 1], [4, Math.floor(timeOf(member) / 1000)]];
  if (large.length === 0) return pack(...time);
  return pack([2, 0x0001], [2, 8 * large.length], ...large.map((value): Field => [8, value]), ...time);
}

function timeOf({ modified }: Member): number {
  return Math.min(Math.max(modified?.getTime() ?? EARLIEST, EARLIEST), LATEST);
}

function pack(...fields: readonly Field[]): Buffer {
  const buffer = Buffer.allocUnsafe(fields.reduce((sum, [bytes]) => sum + bytes, 0));
  let offset = 0;
  for (const [bytes, value] of fields) {
    offset =
      bytes === 8 ? buffer.writeBigUInt64LE(BigInt(value), offset) : buffer.writeUIntLE(value, offset, bytes);
  }
  return buffer;
}
