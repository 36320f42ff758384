import { crc32 } from 'node:zlib';
import { DownloadError } from '../errors.js';
import type { Reader } from './reader.js';

/**
 * Computes the CRC-32 of all that passes. If `size` is known, `onEnd` runs before the last chunk is returned, so it
 * can still fail the download by throwing.
 */
export function checksummed(
  source: Reader,
  size: number | undefined,
  onEnd: (checksum: number, size: number) => void,
): Reader {
  let checksum = 0;
  let count = 0;
  let hasEnded = false;
  return {
    async read(lend) {
      const chunk = await source.read(lend);
      if (hasEnded) return chunk;
      if (chunk) {
        checksum = crc32(chunk, checksum);
        count += chunk.length;
      }
      hasEnded = !chunk || count === size;
      if (hasEnded) onEnd(checksum, count);
      return chunk;
    },
    close: () => source.close(),
  };
}

export function wrongChecksum(what: string, actual: number, expected: number): DownloadError {
  return new DownloadError(`${what} has the CRC-32 ${actual}, but ${expected} was expected`, {
    code: 'WRONG_CHECKSUM',
  });
}
