import { aSignal } from '../abort.js';
import {
  checkOptions,
  checkValue,
  isRecord,
  required,
  whole,
  type Rule,
  type Rules,
} from '../check-options.js';
import type { ByteRange } from '../http/range.js';
import { aFile, type FileSource } from './file-source.js';
import { withWholeVersion } from './whole-version.js';

/** Options for {@link readBytes}. */
export interface ReadBytesOptions {
  /** A longer result is the error `FILE_TOO_LARGE`, whatever size the file has declared. */
  maxBytes: number;
  /** The bytes to read, `end` included. A file that ends earlier gives fewer. Default: all. */
  range?: ByteRange | undefined;
  /** Ends the read with the signal's reason. Default: none. */
  signal?: AbortSignal | undefined;
}

const BYTES = whole('bytes', 0);

const RANGE: Rule = {
  expected: '{ start, end } with whole offsets, and start <= end',
  test: (value) =>
    isRecord(value) && [value.start, value.end].every(BYTES.test) && Number(value.start) <= Number(value.end),
};

const RULES: Rules<ReadBytesOptions> = { maxBytes: required(BYTES), range: RANGE, signal: aSignal };

/**
 * Reads one version of any file source into memory. It does not call `afterDownload()`, so a temporary file can still
 * be saved or sent. A source with a Content-Encoding is refused.
 *
 * @example
 * ```ts
 * const bytes = await readBytes(storage.file('settings.json'), { maxBytes: 100_000 });
 * ```
 */
export async function readBytes(file: FileSource, options: ReadBytesOptions): Promise<Buffer> {
  checkValue('readBytes', 'file', file, aFile);
  checkOptions('readBytes', options, RULES);
  return withWholeVersion(file, options, async (chunks) => {
    const all: Buffer[] = [];
    for await (const chunk of chunks) all.push(chunk);
    return Buffer.concat(all);
  });
}
