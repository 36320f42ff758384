import { randomUUID } from 'node:crypto';
import type { DownloadFile, FileInfo } from '../files/download-file.js';
import { openReader } from '../files/open-reader.js';
import { bytesReader, prefixed, sequence, type Reader } from '../files/reader.js';
import { contentRange, lengthOf, type ByteRange } from '../http/range.js';
import { SourceOptions } from './source-options.js';

/** The body that is due, described before it is opened. */
export interface Content {
  readonly length: number | undefined;
  /** Those that differ from the whole file's. */
  readonly headers?: Readonly<Record<string, string>>;
  open(): Promise<Reader>;
}

/** One version of one file. */
export interface Source {
  readonly file: DownloadFile;
  readonly info: FileInfo;
  readonly transfer: { readonly signal: AbortSignal };
}

export function wholeContent(source: Source): Content {
  return { length: source.info.size, open: () => open(source) };
}

export function rangeContent(source: Source, range: ByteRange, size: number): Content {
  return {
    length: lengthOf(range),
    headers: { 'Content-Range': contentRange(range, size) },
    open: () => open(source, range),
  };
}

/** Several ranges as multipart/byteranges (RFC 9110, 14.6). */
export function multipartContent(
  source: Source,
  ranges: readonly ByteRange[],
  size: number,
  type: string,
): Content {
  const boundary = randomUUID();
  const parts = ranges.map((range, index) => {
    const fields = `Content-Type: ${type}\r\nContent-Range: ${contentRange(range, size)}`;
    return { range, head: Buffer.from(`${index > 0 ? '\r\n' : ''}--${boundary}\r\n${fields}\r\n\r\n`) };
  });
  const tail = Buffer.from(`\r\n--${boundary}--\r\n`);

  async function* readers(): AsyncGenerator<Reader, void> {
    for (const { head, range } of parts) yield prefixed(head, await open(source, range));
    yield bytesReader(tail);
  }
  return {
    length: parts.reduce((sum, { head, range }) => sum + head.length + lengthOf(range), tail.length),
    headers: { 'Content-Type': `multipart/byteranges; boundary=${boundary}` },
    open: () => Promise.resolve(sequence(readers())),
  };
}

function open({ file, info, transfer }: Source, range?: ByteRange): Promise<Reader> {
  return openReader(file, Object.assign(new SourceOptions(transfer), { range, info }));
}
