import { unlink } from 'node:fs/promises';
import { basename } from 'node:path';
import { aBoolean, aFolder, aString, checkOptions, checkValue, type Rules } from '../../check-options.js';
import { DownloadError, FileNotFoundError } from '../../errors.js';
import { BuiltInFile, SNAPSHOT } from '../built-in-file.js';
import { isBelow, isNameInside, resolveFile, resolveRoot } from './containment.js';
import { isAbsent } from './disk-error.js';
import { diskSnapshot } from './disk-snapshot.js';
import { locate } from './locate.js';
import type { Intent, Snapshot, SourceScope } from '../snapshot.js';

/** Options for {@link LocalFile}. */
export interface LocalFileOptions {
  /**
   * Prevents path traversal: the file must be inside this folder after symlinks are followed, or the response is
   * 404. Set it whenever a part of the path comes from a client. Without it, any path with a `..` segment is 404.
   */
  root?: string | undefined;
  /** Deletes the file however its download ends. Such a file is never offloaded. Default: `false`. */
  temporary?: boolean | undefined;
  /**
   * Whether a small file may be served from memory for as long as `stat` shows no change. Turn it off on a
   * network file system, where `stat` can be out of date. Default: `true`.
   */
  cache?: boolean | undefined;
}

export const LOCAL_FILE_RULES: Rules<LocalFileOptions> = {
  root: aFolder,
  temporary: aBoolean,
  cache: aBoolean,
};

/**
 * A regular file on disk. The path is used as it is, and never URL-decoded.
 *
 * @example
 * ```ts
 * router.get('/manuals/:name', downloadView((ctx) => new LocalFile(ctx.params.name, { root: '/srv/manuals' })));
 * ```
 */
export class LocalFile extends BuiltInFile {
  readonly name: string;
  /**
   * The absolute path. It is undefined if the file must not be offloaded to a reverse proxy. Only its text has been
   * compared with `root`, so await `stat()`, which follows symlinks, before you open it yourself.
   */
  readonly path: string | undefined;
  /** A file on disk always supports ranges. */
  readonly seekable = true;
  readonly #target: string | undefined;
  readonly #root: string | undefined;
  readonly #isTemporary: boolean;
  readonly #mayCache: boolean;

  constructor(path: string, options: LocalFileOptions = {}) {
    super();
    checkValue('LocalFile', 'path', path, aString);
    checkOptions('LocalFile', options, LOCAL_FILE_RULES);
    const root = resolveRoot(options.root);
    const target = resolveFile(path, root);
    const seemsInside = target !== undefined && (root === undefined || isBelow(root, target));
    this.name = basename(target ?? path);
    // A reverse proxy would open a temporary file after it has been deleted.
    this.path = seemsInside && !options.temporary ? target : undefined;
    this.#target = target;
    this.#root = root;
    this.#isTemporary = options.temporary ?? false;
    this.#mayCache = (options.cache ?? true) && !this.#isTemporary;
  }

  /** Deletes the file if it is `temporary`. A custom source that wraps such a file should forward this call. */
  afterDownload(): void | Promise<void> {
    return this.#isTemporary && this.#target !== undefined ? this.#delete(this.#target) : undefined;
  }

  /** @internal */
  [SNAPSHOT](_scope: SourceScope, intent: Intent): Promise<Snapshot> {
    if (this.#target === undefined) return Promise.reject(new FileNotFoundError());
    return diskSnapshot(this.#target, this.#root, this.#mayCache, intent);
  }

  async #delete(target: string): Promise<void> {
    try {
      // A path from a client deletes only a file that it could download, and never a symlink outside the root.
      await locate(target, this.#root);
      if (this.#root === undefined || (await isNameInside(this.#root, target))) await unlink(target);
    } catch (cause) {
      if (cause instanceof FileNotFoundError || isAbsent(cause)) return;
      throw new DownloadError('A temporary file could not be deleted', { code: 'DELETE_FAILED', cause });
    }
  }
}
