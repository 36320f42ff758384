import { aSignal } from '../abort.js';
import { aBoolean, isRecord, type Rule, type Rules } from '../check-options.js';
import type { DownloadFile, FileSource } from '../files/file-source.js';
import { FILE_INFO_RULES } from '../files/file-info.js';
import type { BlobLike } from '../streams/from-content.js';
import type { PipeableStream } from '../streams/piped-stream.js';

/** What every storage can save: text (as UTF-8), bytes, or a stream of any length. */
export type StorageContent = string | Uint8Array | AsyncIterable<Uint8Array>;

/** Content that is not a file source: also a Blob, a File, a web or older stream, or a generator of text. */
export type SaveContent =
  | StorageContent
  | ArrayBuffer
  | BlobLike
  | AsyncIterable<Uint8Array | string>
  | PipeableStream
  | { getReader(): unknown };

/** What the built-in storages and `saveUpload` accept. A file source's `afterDownload()` is called however the save ends. */
export type SaveInput = SaveContent | FileSource;

/** Options for {@link Storage.save}. */
export interface SaveOptions {
  /** The media type to store with the file. A folder cannot store one. Default: a file source's own, or from the key's extension. */
  contentType?: string | null | undefined;
  /**
   * Replaces the file under the key in one step, instead of adding a suffix. A reader gets all of the old content or
   * all of the new, and a failed save leaves the old. Default: `false`.
   */
  overwrite?: boolean | undefined;
  /**
   * Ends the save at once with the signal's reason, and nothing is stored. Once the last write is on its way, the save
   * reports what came of that instead. Default: none.
   */
  signal?: AbortSignal | undefined;
}

export const SAVE_RULES: Rules<SaveOptions> = {
  contentType: FILE_INFO_RULES.contentType,
  overwrite: aBoolean,
  signal: aSignal,
};

/** Files by key. A key is a relative path with forward slashes, of at most 1,024 bytes. */
export interface Storage {
  /** Returns the file under a key, without any I/O. An invalid key gives a file that is not found. */
  file(key: string): DownloadFile;
  /** Stores all of the content or none of it. Without `overwrite`, a taken key gets a suffix. Returns the key used. */
  save(key: string, content: StorageContent, options?: SaveOptions): Promise<string>;
  /** Removes a file. It is no error if there is none. */
  delete(key: string): Promise<void>;
}

/** The part of a storage that a view needs. */
export interface FileLookup {
  /** Returns the file under a key, without any I/O. An invalid key gives a file that is not found. */
  file(key: string): FileSource;
}

/** A {@link Storage} of your own, whose files may be any {@link FileSource}. */
export interface CustomStorage extends FileLookup, Omit<Storage, 'file'> {}

export const aStorage: Rule = {
  expected: 'a storage, such as new FileSystemStorage({ root })',
  test: (value) => isRecord(value) && typeof value.file === 'function',
};

export const aBaseUrl: Rule = {
  expected: "a URL such as 'https://cdn.example.com/media' or '/media'",
  test: (value) => typeof value === 'string' && /^(?:https?:\/\/[^/?#]|\/)[^?#]*$/.test(value),
};
