/** A range of bytes. */
export interface ByteRange {
  /** The offset of the first byte. */
  readonly start: number;
  /** The offset of the last byte: inclusive, as in HTTP. */
  readonly end: number;
}

const MAX_RANGES = 100;

/**
 * Parses a Range header for a file of `size` bytes (RFC 9110, 14.2). An empty list means that none can be
 * satisfied. `undefined` means that the header is ignored, because it is malformed or asks for too much.
 */
export function parseRange(header: string, size: number): ByteRange[] | undefined {
  // Some clients put a range on every request, and no 206 can describe an empty file.
  if (size === 0 || !/^bytes=/i.test(header)) return undefined;
  const specs = header
    .slice('bytes='.length)
    .split(',')
    .map((spec) => spec.trim())
    .filter(Boolean);
  if (specs.length === 0 || specs.length > MAX_RANGES) return undefined;

  const ranges: ByteRange[] = [];
  for (const spec of specs) {
    const [, first, last] = /^(\d+)?-(\d+)?$/.exec(spec) ?? [];
    if (!first && !last) return undefined;
    if (first && last && BigInt(last) < BigInt(first)) return undefined;
    // `5-9` has both ends, `5-` runs to the end of the file, and `-5` is its last five bytes.
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(Number(last), size - 1) : size - 1;
    if (start < size) ranges.push({ start, end });
  }
  // Overlapping ranges could make a small request cost many times the file (RFC 9110, 17.15).
  const total = ranges.reduce((sum, range) => sum + lengthOf(range), 0);
  return total > size ? undefined : ranges;
}

export function lengthOf({ start, end }: ByteRange): number {
  return end - start + 1;
}

export function contentRange({ start, end }: ByteRange, size: number): string {
  return `bytes ${start}-${end}/${size}`;
}

/** Reads a Content-Range. `range` is absent on a 416, and `size` if the sender does not know it. */
export function parseContentRange(header: string | undefined): { range?: ByteRange; size?: number } {
  const [, start, end, size] = /^bytes (?:(\d+)-(\d+)|\*)\/(?:(\d+)|\*)$/i.exec(header ?? '') ?? [];
  return {
    range: start === undefined ? undefined : { start: Number(start), end: Number(end) },
    size: size === undefined ? undefined : Number(size),
  };
}

export function rangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${end}`;
}

/** Ends a range where a file of `size` bytes does. If it starts past that end, its length is 0. */
export function clamped({ start, end }: ByteRange, size = Infinity): ByteRange {
  return { start: Math.min(start, size), end: Math.min(end, size - 1) };
}
