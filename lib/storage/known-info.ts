// The metadata that an app keeps for a file on disk or in memory, such as what `saveUpload` returned.
import { isRecord } from '../check-options.js';
import { FILE_INFO_RULES, type FileInfo } from '../files/file-info.js';

const FIELDS = ['size', 'etag', 'crc32', 'contentType', 'lastModified'] as const;

/** Takes the usable fields. Anything else is ignored, because apps pass whole database rows. */
export function knownInfo(given: unknown): FileInfo | undefined {
  if (!isRecord(given)) return undefined;
  const known: Record<string, unknown> = {};
  for (const name of FIELDS) {
    const { convert, test } = FILE_INFO_RULES[name];
    const value = convert?.(given[name]);
    if (test(value)) known[name] = value;
  }
  return known;
}

/** A record with another size describes another version of the file, so none of it is used. */
export function withKnownInfo(actual: FileInfo, known: FileInfo | undefined): FileInfo {
  const isOutdated = known?.size !== undefined && known.size !== actual.size;
  return known && !isOutdated ? { ...actual, ...known } : actual;
}
