// Packs an entry whose packed size is not known in advance. Blocks have a fixed size, so the bytes of the archive
// do not depend on how the source happens to divide its chunks.
import { promisify } from 'node:util';
import { constants, deflateRaw } from 'node:zlib';
import { ignore } from '../../errors.js';
import type { Reader } from '../../streams/reader.js';
import { BLOCK_BYTES, blockHeader } from './plain-blocks.js';

const DEFLATE_BLOCK_BYTES = 256 * 1024;
const WINDOW_BYTES = 32 * 1024;

const deflate = promisify(deflateRaw);

export async function* uncompressed(content: Reader): AsyncGenerator<Buffer, void> {
  for await (const [block, isLast] of blocksOf(content, BLOCK_BYTES)) {
    yield Buffer.concat([blockHeader(block.length, isLast), block]);
  }
}

/** Two blocks are compressed at once. Each gets the end of the one before as its dictionary, so the ratio holds. */
export async function* compressed(content: Reader): AsyncGenerator<Buffer, void> {
  let previous: { block: Buffer; packed: Promise<Buffer> } | undefined;
  for await (const [block, isLast] of blocksOf(content, DEFLATE_BLOCK_BYTES)) {
    const packed = deflate(block, {
      dictionary: previous?.block.subarray(-WINDOW_BYTES),
      finishFlush: isLast ? constants.Z_FINISH : constants.Z_SYNC_FLUSH,
      // With room for all of the output, a block takes one trip to the thread pool.
      chunkSize: block.length + 1024,
    });
    packed.catch(ignore);
    if (previous) yield await previous.packed;
    previous = { block, packed };
  }
  if (previous) yield await previous.packed;
}

/** A full block is held back until more content follows, because only then is it known not to be the last. */
async function* blocksOf(
  content: Reader,
  size: number,
): AsyncGenerator<[block: Buffer, isLast: boolean], void> {
  let chunks: Buffer[] = [];
  let length = 0;
  for (;;) {
    const chunk = await content.read();
    if (!chunk) break;
    chunks.push(chunk);
    length += chunk.length;
    if (length <= size) continue;
    let rest = Buffer.concat(chunks);
    while (rest.length > size) {
      yield [rest.subarray(0, size), false];
      rest = rest.subarray(size);
    }
    chunks = [rest];
    length = rest.length;
  }
  yield [Buffer.concat(chunks), true];
}
