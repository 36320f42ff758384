import { aSignal } from '../abort.js';
import { aBoolean, isRecord, type Rule, type Rules } from '../check-options.js';
import type { DownloadFile, FileSource } from '../files/file-source.js';
import { FILE_INFO_RULES, type FileInfo, type Loose } from '../files/file-info.js';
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

/** Options for the methods of a {@link ManagedStorage} that save nothing. */
export interface SignalOptions {
  /** Ends the work with the signal's reason. Default: none. */
  signal?: AbortSignal | undefined;
}

/** One file that {@link ManagedStorage.list} has found. */
export interface StoredFile {
  /** Its whole key, folder included. */
  readonly key: string;
  /** The length in bytes. */
  readonly size: number;
  /** When the content last changed. */
  readonly lastModified: Date;
  /** The file itself. On S3, it needs no further lookup. */
  readonly file: DownloadFile;
}

/** A built-in storage. A folder is spelled like a key, and matches whole segments. */
export interface ManagedStorage extends Storage {
  /**
   * Returns the file under a key, without any I/O. `info` is what you keep about it, such as the result of
   * `saveUpload`. S3 trusts it. On disk and in memory, it is used unless its `size` is not the file's.
   */
  file(key: string, info?: Loose<FileInfo>): DownloadFile;
  /** Like {@link Storage.save}, but it also takes a Blob, any stream, or a file source. */
  save(key: string, content: SaveInput, options?: SaveOptions): Promise<string>;
  /** Asks the store whether a file is there. An invalid key or a folder is `false`, and an outage rejects. */
  exists(key: string, options?: SignalOptions): Promise<boolean>;
  /** Yields the files in a folder and below it, lazily and in no particular order. Without a folder, it yields all. */
  list(folder?: string, options?: SignalOptions): AsyncIterable<StoredFile>;
  /** Saves one file under another key, which gets a suffix if it is taken, unless you overwrite. Returns the key used. */
  copy(from: string, to: string, options?: SaveOptions): Promise<string>;
  /** Copies a file, and then deletes the source. A move to the same key changes nothing. Returns the key used. */
  move(from: string, to: string, options?: SaveOptions): Promise<string>;
  /** Removes a folder and all in it, and returns the number of files. It rejects if some of them remain. */
  deleteFolder(folder: string, options?: SignalOptions): Promise<number>;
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
