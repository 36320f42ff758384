import { unlink } from 'node:fs/promises';
import { basename, isAbsolute } from 'node:path';
import type { Readable } from 'node:stream';
import { aBoolean, aFolder, aString, checkOptions, checkValue, type Rules } from '../check-options.js';
import { DownloadError, FileNotFoundError } from '../errors.js';
import { isAbsent } from './disk/disk-error.js';
import { openDiskReader } from './disk/disk-reader.js';
import { hasGrown, locate, type Located } from './disk/locate.js';
import { absolute, relativeTo, resolveFile } from './disk/paths.js';
import { isSmall, readSmall } from './disk/small-files.js';
import type { DownloadFile, FileInfo, OpenOptions } from './download-file.js';
import { FileChangedError } from './file-changed.js';
import { ReaderStream } from './reader-stream.js';
import { bytesReader } from './reader.js';
import { RELEASE } from './release.js';

/** For {@link LocalFile}. */
export interface LocalFileOptions {
  /**
   * The folder that the file must lie in, symlinks followed; anything else is 404. With it, the path may come
   * from a client. Without it, the path is the app's own, and a `..` segment is 404.
   */
  root?: string | undefined;
  /** Deletes the file however its download ends. It is then never handed off. Default: `false`. */
  temporary?: boolean | undefined;
  /**
   * Whether a small file's content may be kept in memory, to be used while `stat` shows no change. Turn it off
   * on a network file system, whose `stat` can lag. Default: `true`.
   */
  cache?: boolean | undefined;
}

export const LOCAL_FILE_RULES: Rules<LocalFileOptions> = {
  root: aFolder,
  temporary: aBoolean,
  cache: aBoolean,
};

/** A regular file on disk. The path is taken as it is, never URL-decoded. */
export class LocalFile implements DownloadFile {
  readonly name: string;
  /** The absolute path. Absent if no front server may be told it. */
  readonly path: string | undefined;
  readonly seekable = true;
  readonly #target: string | undefined;
  readonly #root: string | undefined;
  readonly #isTemporary: boolean;
  readonly #mayCache: boolean;
  /** Spares `open()` a second look at the file that `stat()` has just found. */
  #last: { info: FileInfo; found: Located } | undefined;
  /** A busy log is longer at every look, and no attempt would find it as described. */
  #isGrowing = false;

  constructor(path: string, options: LocalFileOptions = {}) {
    checkValue('LocalFile', 'path', path, aString);
    checkOptions('LocalFile', options, LOCAL_FILE_RULES);
    const root = options.root === undefined ? undefined : absolute(options.root);
    const target = resolveFile(path, root);
    const isInside = target !== undefined && (root === undefined || relativeTo(root, target) !== undefined);
    this.name = basename(target ?? path);
    // A front server would open a temporary file after it has been deleted.
    this.path = isInside && !options.temporary ? target : undefined;
    // An absolute path may spell the root differently, through a symlink. Only the disk can tell.
    this.#target = isInside || isAbsolute(path) ? target : undefined;
    this.#root = root;
    this.#isTemporary = options.temporary ?? false;
    this.#mayCache = (options.cache ?? true) && !this.#isTemporary;
  }

  async stat(): Promise<FileInfo> {
    const found = await this.#locate();
    const info = { size: found.stats.size, lastModified: new Date(found.stats.mtimeMs), etag: etagOf(found) };
    this.#isGrowing = this.#last !== undefined && hasGrown(this.#last.found.stats, found.stats);
    this.#last = { info, found };
    return info;
  }

  async open({ range, info }: OpenOptions = {}): Promise<Readable> {
    const found = info && this.#last?.info === info ? this.#last.found : await this.#locateAgain(info);
    const { start, end } = range ?? { start: 0, end: found.stats.size - 1 };
    const bytes = isSmall(found) ? await readSmall(found, this.#mayCache) : undefined;
    if (bytes) return new ReaderStream(bytesReader(bytes.subarray(start, end + 1)));
    return new ReaderStream(await openDiskReader(found, { start, end }, this.#isGrowing));
  }

  /** @internal */
  [RELEASE](): Promise<void> | undefined {
    return this.#isTemporary && this.#target !== undefined ? this.#delete(this.#target) : undefined;
  }

  async #delete(target: string): Promise<void> {
    try {
      // Only what could have been sent: a client's path must not delete outside the root.
      await locate(target, this.#root);
      await unlink(target);
    } catch (cause) {
      if (cause instanceof FileNotFoundError || isAbsent(cause)) return;
      throw new DownloadError('A temporary file could not be deleted', { code: 'DELETE_FAILED', cause });
    }
  }

  #locate(): Promise<Located> {
    return this.#target === undefined
      ? Promise.reject(new FileNotFoundError())
      : locate(this.#target, this.#root);
  }

  async #locateAgain(info: FileInfo | undefined): Promise<Located> {
    const found = await this.#locate();
    if (info?.etag !== undefined && info.etag !== etagOf(found)) throw new FileChangedError();
    return found;
  }
}

// No inode, so that copies on several machines agree.
function etagOf({ stats }: Located): string {
  return `"${stats.size}-${Math.round(stats.mtimeMs * 1000)}"`;
}
