import type { Readable } from 'node:stream';
import { isRecord, type Rule } from '../check-options.js';
import type { ByteRange } from '../http/range.js';
import type { FileInfo, Loose } from './file-info.js';

/** Options for {@link DownloadFile.stat}. */
export interface StatOptions {
  /** Aborted when the client disconnects. */
  signal?: AbortSignal | undefined;
}

/** Options for {@link DownloadFile.open}. */
export interface OpenOptions extends StatOptions {
  /** The bytes to read. Only a `seekable` file is given a range. */
  range?: ByteRange | undefined;
  /** What `stat()` returned. If the file no longer matches it, throw `FileChangedError`. */
  info?: FileInfo | undefined;
}

/** Options for {@link DownloadFile.url}: the headers that the URL should answer with, if it can be told to. */
export interface UrlOptions {
  /** Seconds for which a presigned URL works. Default: 300. */
  expiresIn?: number | undefined;
  /** The Content-Type header. */
  contentType?: string | undefined;
  /** The Content-Disposition header, which holds the name. */
  contentDisposition?: string | undefined;
  /** The Content-Encoding header. */
  contentEncoding?: string | undefined;
  /** The Cache-Control header. */
  cacheControl?: string | undefined;
}

export const URL_EXPIRES_IN = 300;

/** A file to download, wherever it is stored. Any object of this shape works wherever a built-in source does. */
export interface FileSource {
  /** The name that the client saves it under, unless the response gives another. */
  readonly name: string;
  /** An absolute local path from which a reverse proxy can send it. */
  readonly path?: string | undefined;
  /** Whether `open()` supports `range`. */
  readonly seekable?: boolean | undefined;
  /** Describes the file without reading it. Rejects with `FileNotFoundError` if it does not exist. */
  stat(options?: StatOptions): Promise<Loose<FileInfo>>;
  /** Returns the content as a Node stream, a web stream or a generator. It is called only when a body is needed. */
  open(
    options?: OpenOptions,
  ): AsyncIterable<Uint8Array | string> | Promise<AsyncIterable<Uint8Array | string>>;
  /** Returns a URL that a client may be redirected to, if there is one. */
  url?(options?: UrlOptions): Promise<string | undefined>;
  /** Called once however the download ends, even if the file was never opened. Clean up here. */
  afterDownload?(): void | Promise<void>;
}

/** A {@link FileSource} that returns plain metadata and a Node stream, as every built-in source does. */
export interface DownloadFile extends FileSource {
  /** Describes the file without reading it. Rejects with `FileNotFoundError` if it does not exist. */
  stat(options?: StatOptions): Promise<FileInfo>;
  /** Returns the content. It is called only when a response body is needed. */
  open(options?: OpenOptions): Promise<Readable>;
}

export function isFileSource(value: unknown): value is FileSource {
  return (
    isRecord(value) &&
    typeof value.name === 'string' &&
    typeof value.stat === 'function' &&
    typeof value.open === 'function'
  );
}

export const aFile: Rule = {
  expected: 'a file source with name, stat() and open(), such as new LocalFile(path)',
  test: isFileSource,
};
