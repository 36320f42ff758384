import { isPlaceholderTime } from '../../http/validators.js';
import { bytesReader, type Reader } from '../../streams/reader.js';
import type { FileInfo } from '../metadata.js';
import type { Intent, ReadOptions, Snapshot, SourceScope } from '../snapshot.js';
import { fingerprintOf, openDiskReader } from './disk-reader.js';
import { locate, type Located } from './locate.js';
import { COARSE_TICK_MS, isSmall, readSmall } from './small-files.js';

const FINE_TICK_MS = 20;

/** Describes the regular file at an absolute path. With `root`, the file must really be inside that folder. */
export async function diskSnapshot(
  path: string,
  root: string | undefined,
  mayCache: boolean,
  intent: Intent,
): Promise<Snapshot> {
  const found = await locate(path, root);
  // By the time that it is read, only a fingerprint can tell a file that grew from one that was rewritten.
  return new DiskSnapshot(
    intent.read === 'later' ? { ...found, fingerprint: await fingerprintOf(found) } : found,
    mayCache,
  );
}

class DiskSnapshot implements Snapshot {
  readonly info: FileInfo;
  readonly #found: Located;
  readonly #mayCache: boolean;

  constructor(found: Located, mayCache: boolean) {
    const { size, mtimeMs } = found.stats;
    // The ETag has no inode in it, so that copies on several machines agree.
    this.info = isPlaceholderTime(mtimeMs)
      ? { size }
      : { size, lastModified: new Date(mtimeMs), etag: `"${size}-${Math.round(mtimeMs * 1000)}"` };
    this.#found = found;
    this.#mayCache = mayCache;
  }

  get isExecutable(): boolean {
    return (this.#found.stats.mode & 0o111) !== 0;
  }

  identity(): string | undefined {
    const { path, stats } = this.#found;
    const { dev, ino, size, mtimeMs, ctimeMs } = stats;
    // A second write within one tick of the file system's clock would keep the same timestamps.
    const tickMs = ctimeMs % 1000 === 0 ? COARSE_TICK_MS : FINE_TICK_MS;
    const isSettled = this.#mayCache && Date.now() - ctimeMs > tickMs;
    return isSettled ? `disk ${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs} ${path}` : undefined;
  }

  async read(_scope: SourceScope, { range, isLastChance = false }: ReadOptions): Promise<Reader> {
    const found = this.#found;
    const { start, end } = range ?? { start: 0, end: found.stats.size - 1 };
    const bytes = isSmall(found) ? await readSmall(found, this.#mayCache) : undefined;
    if (bytes) return bytesReader(bytes.subarray(start, end + 1));
    // A busy log is longer at every look, so no attempt would ever find it as it was described.
    return openDiskReader(found, { start, end }, isLastChance);
  }
}
