import { randomUUID } from 'node:crypto';
import { contentRange, lengthOf, type ByteRange } from '../../http/range.js';
import { bytesReader, prefixed, sequence, type Reader } from '../../streams/reader.js';

/** A response body, described before it is opened. */
export interface Framed {
  readonly length: number | undefined;
  /** The headers that differ from those of the whole file. */
  readonly headers?: Readonly<Record<string, string>>;
  open(): Reader | Promise<Reader>;
}

/** The whole file, one range of it, or several ranges as multipart/byteranges (RFC 9110, 14.6). */
export function frameRanges(
  { ranges = [], contentType }: { readonly ranges?: readonly ByteRange[]; readonly contentType: string },
  size: number | undefined,
  read: (range?: ByteRange) => Promise<Reader>,
): Framed {
  const [first] = ranges;
  if (!first || size === undefined) return { length: size, open: read };
  if (ranges.length === 1) {
    return {
      length: lengthOf(first),
      headers: { 'Content-Range': contentRange(first, size) },
      open: () => read(first),
    };
  }

  const boundary = randomUUID();
  const parts = ranges.map((range) => {
    const fields = `Content-Type: ${contentType}\r\nContent-Range: ${contentRange(range, size)}`;
    // The line break is optional before the first boundary, but without it zsync asks again for ever.
    return { range, head: Buffer.from(`\r\n--${boundary}\r\n${fields}\r\n\r\n`) };
  });
  const tail = Buffer.from(`\r\n--${boundary}--\r\n`);
  async function* readers(): AsyncGenerator<Reader, void> {
    for (const { head, range } of parts) yield prefixed(head, await read(range));
    yield bytesReader(tail);
  }
  return {
    length: parts.reduce((sum, { head, range }) => sum + head.length + lengthOf(range), tail.length),
    headers: { 'Content-Type': `multipart/byteranges; boundary=${boundary}` },
    open: () => sequence(readers()),
  };
}
