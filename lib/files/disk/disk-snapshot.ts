import { isPlaceholderTime } from '../../http/validators.js';
import { bytesReader, sharedBytesReader, type Reader } from '../../streams/reader.js';
import type { FileInfo } from '../file-info.js';
import type { Allowances, Intent, ReadOptions, Snapshot, SourceScope } from '../snapshot.js';
import { openError } from './disk-error.js';
import { diskEtag, locateAndPlace, type Placed } from './disk-etag.js';
import { DiskReader } from './disk-reader.js';
import { openVersion, type OpenFile } from './open-file.js';
import { COARSE_TICK_MS, offer, readWhole, recall, SMALL_FILE_BYTES } from './small-file-cache.js';
import { sampleOf, withSample } from './tail.js';

const FINE_TICK_MS = 20;

/** Describes the regular file at an absolute path. With `root`, the file must really be inside that folder. */
export async function diskSnapshot(
  path: string,
  root: string | undefined,
  mayCache: boolean,
  intent: Intent,
): Promise<Snapshot> {
  const cacheKey = mayCache ? path : undefined;
  const found = await locateAndPlace(path, root);
  if (!needsSample(found, intent)) return new DiskSnapshot(found, cacheKey);
  const cached = cacheKey === undefined ? undefined : recall(cacheKey, found.stats);
  if (cached) return new DiskSnapshot({ ...found, sample: sampleOf(cached) }, cacheKey);
  const sampled = await withSample(found).catch((error: unknown) => {
    // An archive must learn of an unreadable entry before it starts. Any other file fails when it is opened.
    if (intent.read === 'later') throw openError(error);
    return found;
  });
  return new DiskSnapshot(sampled, cacheKey);
}

/**
 * Taking the sample costs a read, so a download's first attempt goes without. If the file does grow before it is opened,
 * the download looks it up again. An archive and `open()` have no second attempt.
 */
function needsSample({ stats }: Placed, { read, expected }: Intent): boolean {
  // A plain `stat()` should not open a file, unless that is being written to.
  if (read === 'unknown') return Date.now() - stats.ctimeMs <= COARSE_TICK_MS;
  return read !== undefined || expected !== undefined;
}

/** What tells a file on disk from every other, even if it has no ETag. Other sources have no place. */
export function placeOf(snapshot: Snapshot | undefined): string | undefined {
  return snapshot instanceof DiskSnapshot ? snapshot.place : undefined;
}

class DiskSnapshot implements Snapshot {
  readonly info: FileInfo;
  readonly #found: Placed;
  readonly #cacheKey: string | undefined;
  #kept: OpenFile | undefined;

  constructor(found: Placed, cacheKey: string | undefined) {
    const { size, mtimeMs } = found.stats;
    this.info = isPlaceholderTime(mtimeMs)
      ? { size }
      : { size, lastModified: new Date(mtimeMs), etag: diskEtag(found) };
    this.#found = found;
    this.#cacheKey = cacheKey;
  }

  get place(): string {
    return this.#found.place;
  }

  get isExecutable(): boolean {
    return (this.#found.stats.mode & 0o111) !== 0;
  }

  identity(): string | undefined {
    const { path, stats } = this.#found;
    const { dev, ino, size, mtimeMs, ctimeMs } = stats;
    // A second write within one tick of the file system's clock would keep the same timestamps.
    const hasWholeSeconds = ctimeMs % 1000 === 0;
    const tickMs = hasWholeSeconds ? COARSE_TICK_MS : FINE_TICK_MS;
    const isSettled = this.#cacheKey !== undefined && Date.now() - ctimeMs > tickMs;
    return isSettled ? `disk ${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs} ${path}` : undefined;
  }

  async keepOpen({ allowGrowth = false }: Allowances): Promise<() => void> {
    const file = await openVersion(this.#found, allowGrowth);
    this.#kept = file;
    return () => file.release();
  }

  async read(_scope: SourceScope, { range, allowGrowth = false }: ReadOptions): Promise<Reader> {
    const found = this.#found;
    const key = this.#cacheKey;
    const start = range?.start ?? 0;
    const end = Math.min(range?.end ?? Infinity, found.stats.size - 1);
    if (this.#kept?.isOpen) return new DiskReader(this.#kept.retain(), { start, end });
    const cached = key === undefined ? undefined : recall(key, found.stats);
    if (cached) return sharedBytesReader(cached.subarray(start, end + 1));
    const bytes = found.stats.size <= SMALL_FILE_BYTES ? await this.#readSmall() : undefined;
    if (bytes) return bytesReader(range ? bytes.subarray(start, end + 1) : bytes, SMALL_FILE_BYTES);
    // The file is large, or it was touched while it was read whole. Opening it shows whether that was harmless.
    return new DiskReader(await openVersion(found, allowGrowth), { start, end });
  }

  async #readSmall(): Promise<Buffer | undefined> {
    const readAt = Date.now();
    const bytes = await readWhole(this.#found);
    if (bytes && this.#cacheKey !== undefined) offer(this.#cacheKey, this.#found.stats, bytes, readAt);
    return bytes;
  }
}
