import { aBoolean, aFolder, aFunction, aString, whole, type Rules } from '../../check-options.js';
import type { ZipInput } from './entries.js';
import type { FolderOptions } from './folder.js';

// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- It lets a handler only log.
export type Replacement = ZipInput | null | undefined | void;

/** Options for {@link ZipFile}. */
export interface ZipFileOptions {
  /** The name that the client saves it under. Default: `'download.zip'`. */
  name?: string | undefined;
  /** More entries than this are an error. Default: 100000. */
  maxEntries?: number | undefined;
  /** Deflates the entries whose type is compressible. The archive then has no length and cannot resume. Default: `false`. */
  compress?: boolean | undefined;
  /**
   * How many entries may be looked up or read at once. By default 32 are looked up. For reading, it is 16 for
   * `HttpFile` and S3 entries of up to 1 MiB and for files on disk of up to 64 KiB. It is 1 for all others, because
   * generators may share a database connection.
   */
  concurrency?: number | undefined;
  /** Called for a missing entry. Return another entry to replace it, or nothing to leave it out. Default: 404. */
  onMissing?: ((name: string) => Replacement | PromiseLike<Replacement>) | undefined;
  /**
   * Like `onMissing`, for an entry whose lookup fails in any other way. An entry that fails later, while it is read,
   * still fails the download. Default: the error is the response.
   */
  onError?: ((name: string, error: Error) => Replacement | PromiseLike<Replacement>) | undefined;
}

/** Options for {@link ZipFile.fromFolder}. The default `name` is the folder's name with `.zip`. */
export interface ZipFolderOptions extends ZipFileOptions, FolderOptions {}

/** Options for {@link ZipFile.fromStorage}. The default `name` is the folder's name with `.zip`. */
export interface ZipStorageOptions extends ZipFileOptions, Omit<FolderOptions, 'root'> {}

export const ZIP_RULES: Rules<ZipFileOptions> = {
  name: aString,
  maxEntries: whole('entries', 1),
  compress: aBoolean,
  concurrency: whole('entries', 1),
  onMissing: aFunction,
  onError: aFunction,
};

export const ZIP_STORAGE_RULES: Rules<ZipStorageOptions> = {
  filter: aFunction,
  dotFiles: aBoolean,
  ...ZIP_RULES,
};

export const ZIP_FOLDER_RULES: Rules<ZipFolderOptions> = { root: aFolder, ...ZIP_STORAGE_RULES };
