const MIB = 1024 * 1024;

/** S3 allows 10,000 parts. Growing in steps, they reach its 5 TiB, and stay at 8 MiB for the first 7.8 GiB. */
function partBytes(number: number): number {
  return 8 * MIB * 2 ** Math.floor((number - 1) / 1000);
}

/** Cuts content into parts, each in the memory of the one before. The last, perhaps empty, is the return value. */
export async function* partsOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, Buffer> {
  let number = 1;
  let buffer = Buffer.allocUnsafe(partBytes(number));
  let filled = 0;
  for await (const chunk of chunks) {
    for (let offset = 0; offset < chunk.length;) {
      if (filled === buffer.length) {
        yield buffer;
        if (partBytes(++number) > buffer.length) buffer = Buffer.allocUnsafe(partBytes(number));
        filled = 0;
      }
      const copied = chunk.copy(buffer, filled, offset);
      filled += copied;
      offset += copied;
    }
  }
  return buffer.subarray(0, filled);
}
