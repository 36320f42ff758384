import { lengthOf } from '../http/range.js';
import type { DownloadFile, OpenOptions } from './download-file.js';
import { readerOf } from './reader-stream.js';
import { exactly, type Reader } from './reader.js';

/** Opens any wrapper, and holds it to the length that it declared. */
export async function openReader(file: DownloadFile, options: OpenOptions): Promise<Reader> {
  const reader = readerOf(await file.open(options));
  const length = options.range ? lengthOf(options.range) : options.info?.size;
  return length === undefined ? reader : exactly(reader, length);
}
