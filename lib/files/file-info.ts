// Metadata often comes from a database row, so it is accepted in the forms that drivers return.
import { types } from 'node:util';
import { checkValue, isRecord, matching, whole, type Rule, type Rules } from '../check-options.js';
import { MEDIA_TYPE } from '../http/content-type.js';
import { ETAG } from '../http/validators.js';

/** The key of a name that an origin suggests, which replaces a meaningless one from its URL. @internal */
export const SUGGESTED_NAME = Symbol('suggested name');

/** What is known about a file without reading it. */
export interface FileInfo {
  /** The length in bytes. Without it, the response has no Content-Length and does not support ranges. */
  size?: number | undefined;
  /** When the content last changed. */
  lastModified?: Date | undefined;
  /** Identifies this version of the content. Quotes are added if they are missing. */
  etag?: string | undefined;
  /** The file's own media type. */
  contentType?: string | undefined;
  /** The Content-Encoding that the bytes already have, such as `'gzip'`. */
  encoding?: string | undefined;
  /** The CRC-32 of the content. With it, a ZIP download can resume without reading this file again. */
  crc32?: number | undefined;
  /** @internal */
  [SUGGESTED_NAME]?: string | undefined;
}

interface OtherForms {
  filename: null;
  contentType: null;
  etag: null;
  encoding: null;
  lastModified: string | null;
  size: bigint | string | null;
  crc32: bigint | string | null;
}

/**
 * The same fields, with metadata as a database returns it. `null` and `''` mean "not given". A size or a checksum
 * may be a bigint or a string of digits. A date may be an ISO 8601 string with a time zone.
 */
export type Loose<Fields> = {
  [Name in keyof Fields]: Name extends keyof OtherForms ? Fields[Name] | OtherForms[Name] : Fields[Name];
};

const ISO_DATE = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|([+-]\d\d)(?::?(\d\d))?)$/i;

/** Lets `null` and `''` mean "not given", and passes any other value through `convert`. */
export function nullable(rule: Rule, convert = (value: unknown): unknown => value): Rule {
  return { ...rule, convert: (value) => (value === null || value === '' ? undefined : convert(value)) };
}

function toNumber(value: unknown): unknown {
  const isDigits = typeof value === 'string' && /^-?\d+$/.test(value);
  return isDigits || typeof value === 'bigint' ? Number(value) : value;
}

// A signed 32-bit column, such as PostgreSQL's integer, holds half of all checksums as negative numbers.
function toChecksum(value: unknown): unknown {
  const number = toNumber(value);
  const isSigned32Bit = typeof number === 'number' && number === (number | 0);
  return isSigned32Bit ? number >>> 0 : number;
}

function toDate(value: unknown): unknown {
  const match = typeof value === 'string' ? ISO_DATE.exec(value) : null;
  if (!match) return value;
  const [, day = '', time = '', zoneHours = '+00', zoneMinutes = '00'] = match;
  return new Date(`${day}T${time}${zoneHours}:${zoneMinutes}`);
}

const aDate: Rule = {
  expected:
    "a valid Date, or an ISO 8601 string with a time zone such as '2024-05-06T07:08:09Z' " +
    '(a number, or a string with no zone, is ambiguous)',
  test: (value) => types.isDate(value) && !Number.isNaN(value.getTime()),
};

export const FILE_INFO_RULES: Rules<FileInfo> = {
  size: nullable(whole('bytes', 0), toNumber),
  lastModified: nullable(aDate, toDate),
  etag: nullable(matching(ETAG, 'an entity tag: printable ASCII with no space and no quote inside')),
  contentType: nullable(matching(MEDIA_TYPE, "a media type such as 'application/pdf'")),
  encoding: nullable(matching(/^[\w-]+(?:, *[\w-]+)*$/, "a content coding such as 'gzip'")),
  crc32: nullable({ ...whole('', 0, 2 ** 32 - 1), expected: 'a CRC-32 as a 32-bit integer' }, toChecksum),
};

/** Converts the result of a custom `stat()`. A malformed type or ETag may be an origin's, and is ignored later. */
export function toFileInfo(given: unknown): FileInfo {
  if (!isRecord(given)) throw new TypeError('stat() must resolve to an object such as { size }');
  const checked = (name: 'size' | 'lastModified' | 'crc32'): unknown =>
    checkValue('stat()', name, given[name], FILE_INFO_RULES[name]);
  const text = (value: unknown): string | undefined =>
    typeof value === 'string' && value !== '' ? value : undefined;
  const isInvalidDate = types.isDate(given.lastModified) && !aDate.test(given.lastModified);
  return {
    size: checked('size') as number | undefined,
    lastModified: isInvalidDate ? undefined : (checked('lastModified') as Date | undefined),
    etag: text(given.etag),
    contentType: text(given.contentType),
    encoding: text(given.encoding),
    crc32: checked('crc32') as number | undefined,
    [SUGGESTED_NAME]: (given as FileInfo)[SUGGESTED_NAME],
  };
}
