// What readBytes() and withLocalFile() share: one version of a file, read to its end and within a limit.
import { unlessAborted } from '../abort.js';
import { DownloadError, ignore } from '../errors.js';
import { contentCodingOf } from '../http/content-coding.js';
import { clamped, lengthOf, type ByteRange } from '../http/range.js';
import { bytesReader, sliced, type Reader } from '../streams/reader.js';
import type { FileSource } from './file-source.js';
import type { Allowances, Snapshot, SourceScope } from './snapshot.js';
import { readSnapshot, takeSnapshot, withCurrentVersion, type SnapshotKeeper } from './take-snapshot.js';

interface Wanted {
  readonly maxBytes?: number | undefined;
  readonly range?: ByteRange | undefined;
  readonly signal?: AbortSignal | undefined;
}

/**
 * Gives `take` the current version and its bytes, which are opened only if it iterates over them. If the file changes
 * before `take` is done, it is called again, and must drop what it has. The file's `afterDownload()` is not called.
 */
export async function withWholeVersion<Result>(
  file: FileSource,
  wanted: Wanted,
  take: (chunks: AsyncIterable<Buffer>, snapshot: Snapshot) => Promise<Result>,
): Promise<Result> {
  wanted.signal?.throwIfAborted();
  const abort = new AbortController();
  const scope = { signal: abort.signal };
  let successor: Snapshot | undefined;
  const keeper: SnapshotKeeper = {
    snapshot: async (intent) =>
      successor ?? (await unlessAborted(takeSnapshot(file, scope, intent), wanted.signal)),
    replaceSnapshot: (snapshot) => (successor = snapshot),
  };
  try {
    return await withCurrentVersion(keeper, (snapshot, allowances) => {
      const { size, encoding } = snapshot.info;
      if (contentCodingOf(encoding)) throw encodedFile();
      if (size !== undefined) {
        checkLength(wanted.range ? lengthOf(clamped(wanted.range, size)) : size, wanted);
      }
      const open = (): Promise<Reader> => openPart(file, snapshot, scope, allowances, wanted.range);
      return take(limitedChunks(open, wanted), snapshot);
    });
  } catch (error) {
    // Only a failure aborts the source, which may have given the signal to a child process.
    abort.abort();
    throw error;
  }
}

/** Opens as much of a range as the file has. As in a download, a source of unknown size is never asked to seek. */
async function openPart(
  file: FileSource,
  snapshot: Snapshot,
  scope: SourceScope,
  allowances: Allowances,
  range: ByteRange | undefined,
): Promise<Reader> {
  const { size } = snapshot.info;
  if (!range) return readSnapshot(snapshot, scope, allowances);
  if (!file.seekable || size === undefined) {
    return sliced(await readSnapshot(snapshot, scope, allowances), range);
  }
  if (range.start >= size) return bytesReader(Buffer.alloc(0));
  return readSnapshot(snapshot, scope, { ...allowances, range: clamped(range, size) });
}

async function* limitedChunks(open: () => Promise<Reader>, wanted: Wanted): AsyncGenerator<Buffer> {
  const { signal } = wanted;
  signal?.throwIfAborted();
  const opening = open();
  const reader = await unlessAborted(opening, signal).catch((error: unknown) => {
    // An aborted read does not wait for its source to open.
    opening.then((late) => late.close(), ignore);
    throw error;
  });
  try {
    let length = 0;
    for (;;) {
      const chunk = await unlessAborted(reader.read(), signal);
      if (!chunk) return;
      length += chunk.length;
      checkLength(length, wanted);
      yield chunk;
    }
  } finally {
    reader.close();
  }
}

function checkLength(length: number, { maxBytes = Infinity }: Wanted): void {
  if (length <= maxBytes) return;
  throw new DownloadError(`The file is larger than ${maxBytes} bytes`, {
    code: 'FILE_TOO_LARGE',
    status: 413,
  });
}

function encodedFile(): DownloadError {
  return new DownloadError(
    'The file source has a Content-Encoding, so its bytes are not those of the file. Decompress the stream from its open()',
    { code: 'SOURCE_IS_ENCODED' },
  );
}
