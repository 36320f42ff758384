import { basename, isAbsolute, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { aFolder, aString, checkOptions, checkValue, type Rules } from '../check-options.js';
import { FileNotFoundError } from '../errors.js';
import { openDiskReader } from './disk/disk-reader.js';
import { locate, type Located } from './disk/locate.js';
import { relativeTo, resolveFile } from './disk/paths.js';
import type { DownloadFile, FileInfo, OpenOptions } from './download-file.js';
import { FileChangedError } from './file-changed.js';
import { ReaderStream } from './reader-stream.js';

/** For {@link LocalFile}. */
export interface LocalFileOptions {
  /**
   * The folder that the file must lie in, symlinks followed; anything else is 404. With it, the path may come
   * from a client. Without it, the path is the app's own, and a `..` segment is 404.
   */
  root?: string | undefined;
}

export const LOCAL_FILE_RULES: Rules<LocalFileOptions> = { root: aFolder };

/** A regular file on disk. The path is taken as it is, never URL-decoded. */
export class LocalFile implements DownloadFile {
  readonly name: string;
  /** The absolute path. Absent if no front server may be told it. */
  readonly path: string | undefined;
  readonly seekable = true;
  readonly #target: string | undefined;
  readonly #root: string | undefined;
  /** Spares `open()` a second look at the file that `stat()` has just found. */
  #last: { info: FileInfo; found: Located } | undefined;

  constructor(path: string, options: LocalFileOptions = {}) {
    checkValue('LocalFile', 'path', path, aString);
    checkOptions('LocalFile', options, LOCAL_FILE_RULES);
    const root = options.root === undefined ? undefined : resolve(options.root);
    const target = resolveFile(path, root);
    const isInside = target !== undefined && (root === undefined || relativeTo(root, target) !== undefined);
    this.name = basename(target ?? path);
    this.path = isInside ? target : undefined;
    // An absolute path may spell the root differently, through a symlink. Only the disk can tell.
    this.#target = isInside || isAbsolute(path) ? target : undefined;
    this.#root = root;
  }

  async stat(): Promise<FileInfo> {
    const found = await this.#locate();
    const info = { size: found.stats.size, lastModified: new Date(found.stats.mtimeMs), etag: etagOf(found) };
    this.#last = { info, found };
    return info;
  }

  async open({ range, info }: OpenOptions = {}): Promise<Readable> {
    const found = info && this.#last?.info === info ? this.#last.found : await this.#locateAgain(info);
    return new ReaderStream(await openDiskReader(found, range ?? { start: 0, end: found.stats.size - 1 }));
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
  return `"${stats.size.toString(16)}-${Math.round(stats.mtimeMs * 1000).toString(16)}"`;
}
