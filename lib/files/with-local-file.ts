import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { aSignal } from '../abort.js';
import { aFunction, checkOptions, checkValue, whole, type Rules } from '../check-options.js';
import { splitExtension } from '../http/file-name.js';
import { placeOf } from './disk/disk-snapshot.js';
import { SUGGESTED_NAME } from './file-info.js';
import { aFile, type FileSource } from './file-source.js';
import { withWholeVersion } from './whole-version.js';

/** Options for {@link withLocalFile}. */
export interface WithLocalFileOptions {
  /** A larger file is the error `FILE_TOO_LARGE`, whatever size it has declared. Default: no limit. */
  maxBytes?: number | undefined;
  /** Ends the lookup and the copying with the signal's reason. Your function is not interrupted. Default: none. */
  signal?: AbortSignal | undefined;
}

const RULES: Rules<WithLocalFileOptions> = { maxBytes: whole('bytes', 0), signal: aSignal };

/**
 * Calls `use` with an absolute path to a file's content, for a program that needs one. A file on disk gives its own
 * real path, so only read it. Any other source is copied to a private temporary file with the same extension, which is
 * removed when `use` has ended. `afterDownload()` is not called. A source with a Content-Encoding is refused.
 *
 * @example
 * ```ts
 * const { stat } = await import('node:fs/promises');
 * const { size } = await withLocalFile(storage.file('clip.mp4'), (path) => stat(path), { maxBytes: 1e9 });
 * ```
 */
export async function withLocalFile<Result>(
  file: FileSource,
  use: (path: string) => Result | PromiseLike<Result>,
  options: WithLocalFileOptions = {},
): Promise<Result> {
  checkValue('withLocalFile', 'file', file, aFile);
  checkValue('withLocalFile', 'use', use, aFunction);
  checkOptions('withLocalFile', options, RULES);
  let folder: string | undefined;
  try {
    const path = await withWholeVersion(file, options, async (chunks, snapshot) => {
      // A source with the app's own `open()` has no place, because its bytes may differ from those on disk.
      const place = placeOf(snapshot);
      // A place may be only an inode, or a path that is not UTF-8. Neither can be given to a program.
      if (place?.isWellFormed() && isAbsolute(place)) return place;
      folder ??= await mkdtemp(resolve(tmpdir(), 'koa-downloadview-'));
      const copy = join(folder, `file${plainExtension(snapshot.info[SUGGESTED_NAME] ?? file.name)}`);
      await writeFile(copy, chunks, { mode: 0o600 });
      return copy;
    });
    return await use(path);
  } finally {
    if (folder !== undefined) await rm(folder, { recursive: true, force: true });
  }
}

/** A name may come from a client, and the path goes to a program that may give `%` or `[` a meaning. */
function plainExtension(name: string): string {
  const [, extension] = splitExtension(name);
  return /^[\w.-]+$/.test(extension) ? extension : '';
}
