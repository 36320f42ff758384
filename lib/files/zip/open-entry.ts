import type { ByteRange } from '../../http/range.js';
import { checksummed, wrongChecksum } from '../../streams/checksum.js';
import { bytesReader, readerClosed, sliced, type Reader } from '../../streams/reader.js';
import { TOLERANT } from '../snapshot.js';
import { readSnapshot } from '../take-snapshot.js';
import { cacheKeyOf, rememberChecksum } from './checksum-cache.js';
import { entryError } from './describe-entries.js';
import type { Entry } from './layout.js';

/**
 * Opens an entry's content, or a range of it, and closes it when `signal` is aborted. Whenever all of the content
 * passes, its checksum is computed, compared with the expected one and remembered.
 */
export async function openEntry(entry: Entry, signal: AbortSignal, range?: ByteRange): Promise<Reader> {
  const { snapshot, size, name } = entry;
  if (!snapshot || (range && range.end < range.start)) return bytesReader(Buffer.alloc(0));
  if (signal.aborted) throw readerClosed();
  const isWhole = !range || (range.start === 0 && range.end + 1 === size);
  const part = isWhole ? undefined : range;
  const seek = entry.isSeekable ? part : undefined;
  // The file may change during the read, so the cache key is taken first. A later key could name other content.
  const key = seek || entry.isStored ? undefined : cacheKeyOf(snapshot);
  const source = await readSnapshot(
    snapshot,
    { signal },
    { range: seek, ignoreEncoding: true, ...TOLERANT },
  ).catch((error: unknown) => {
    throw entryError(name, error);
  });
  const reader = closedOnAbort(source, signal);
  if (seek) return reader;

  const checked = checksummed(reader, size, (crc) => {
    entry.crc ??= crc;
    if (entry.crc !== crc) {
      throw wrongChecksum(`The ZIP entry ${JSON.stringify(name)}`, crc, entry.crc);
    }
    if (key) rememberChecksum(key, crc);
  });
  return part ? sliced(checked, part) : checked;
}

function closedOnAbort(source: Reader, signal: AbortSignal): Reader {
  const close = (): void => {
    signal.removeEventListener('abort', close);
    source.close();
  };
  if (signal.aborted) {
    close();
    throw readerClosed();
  }
  signal.addEventListener('abort', close);
  return { read: (lend) => source.read(lend), close };
}
