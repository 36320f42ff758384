// Deflate data made of uncompressed blocks (RFC 1951, 3.2.4). A reader that streams an archive can find the end of
// such an entry, which it cannot for a stored one with a late checksum. Every offset is still known in advance.
// Java's ZipInputStream (up to 17 at least) refuses such a stored entry: https://github.com/mholt/archiver/pull/98.
import type { ByteRange } from '../../http/range.js';
import { sliced, type Reader } from '../../streams/reader.js';

export const BLOCK_BYTES = 0xffff;
const HEADER_BYTES = 5;
const PACKED_BLOCK_BYTES = BLOCK_BYTES + HEADER_BYTES;

/** Space for the block headers of a chunk of up to 1 MiB. */
const HEADROOM = 96;

export function packedSizeOf(size: number): number {
  return size + HEADER_BYTES * Math.ceil(size / BLOCK_BYTES);
}

export function blockHeader(length: number, isLast: boolean): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt8(isLast ? 1 : 0);
  header.writeUInt16LE(length, 1);
  header.writeUInt16LE(~length & 0xffff, 3);
  return header;
}

/** The content bytes within a range of the packed data. The result is empty if it holds only part of a header. */
export function contentRangeOf({ start, end }: ByteRange): ByteRange {
  return { start: contentBefore(start), end: contentBefore(end + 1) - 1 };
}

function contentBefore(packedOffset: number): number {
  const withinBlock = Math.max(0, (packedOffset % PACKED_BLOCK_BYTES) - HEADER_BYTES);
  return Math.floor(packedOffset / PACKED_BLOCK_BYTES) * BLOCK_BYTES + withinBlock;
}

/** A range of the packed form of `size` bytes. `content` gives the bytes that `contentRangeOf` names. */
export function inPlainBlocks(content: Reader, size: number, range: ByteRange): Reader {
  let position = contentBefore(range.start);
  const skipped = range.start - packedSizeOf(position);
  let hasEnded = false;
  const nextHeader = (): Buffer =>
    blockHeader(Math.min(BLOCK_BYTES, size - position), size - position <= BLOCK_BYTES);

  const packed: Reader = {
    async read(lend) {
      if (hasEnded) return undefined;
      let lent: Buffer | undefined;
      function lendAfterHeadroom(borrow: () => Buffer): Buffer {
        lent = borrow();
        return lent.subarray(HEADROOM);
      }
      const chunk = await content.read(lend ? () => lendAfterHeadroom(lend) : undefined);
      if (!chunk) {
        hasEnded = true;
        // The range may end inside the header of the next block.
        const isBeforeHeader = position < size && position % BLOCK_BYTES === 0;
        return isBeforeHeader ? nextHeader() : undefined;
      }

      // In lent memory the bytes move forward into the headroom, which saves an allocation.
      const length = packedSizeOf(position + chunk.length) - packedSizeOf(position);
      const headersFit = length - chunk.length <= HEADROOM;
      const output = lent?.buffer === chunk.buffer && headersFit ? lent : Buffer.allocUnsafe(length);
      let from = 0;
      let to = 0;
      while (from < chunk.length) {
        if (position % BLOCK_BYTES === 0) to += nextHeader().copy(output, to);
        const leftInBlock = BLOCK_BYTES - (position % BLOCK_BYTES);
        const copied = chunk.copy(output, to, from, Math.min(chunk.length, from + leftInBlock));
        from += copied;
        to += copied;
        position += copied;
      }
      return output.subarray(0, length);
    },
    close: () => content.close(),
  };
  return sliced(packed, { start: skipped, end: skipped + range.end - range.start });
}
