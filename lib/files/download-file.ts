import type { Readable } from 'node:stream';
import { aDate, isRecord, matching, whole, type Rule, type Rules } from '../check-options.js';
import { MEDIA_TYPE } from '../http/content-type.js';
import type { ByteRange } from '../http/range.js';
import { ETAG } from '../http/validators.js';

/** What is known of a file without reading it. */
export interface FileInfo {
  /** In bytes. Without it there is no Content-Length and there are no ranges. */
  size?: number | undefined;
  /** When the content last changed. */
  lastModified?: Date | undefined;
  /** Names this version of the content. A bare tag gets its quotes. */
  etag?: string | undefined;
  /** The file's own media type. */
  contentType?: string | undefined;
  /** The Content-Encoding that the bytes already have, such as `'gzip'`. */
  encoding?: string | undefined;
}

/** For {@link DownloadFile.stat}. */
export interface StatOptions {
  /** Aborted when the client leaves. */
  signal?: AbortSignal | undefined;
}

/** For {@link DownloadFile.open}. */
export interface OpenOptions extends StatOptions {
  /** The bytes to read. Given only to a `seekable` file. */
  range?: ByteRange | undefined;
  /** What `stat()` said, so that another version of the file can be refused. */
  info?: FileInfo | undefined;
}

/** For {@link DownloadFile.url}: what the URL should answer with, as far as it can be told. */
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

/** A file to download, wherever it lies. Any object of this shape works wherever a built-in wrapper does. */
export interface DownloadFile {
  /** The name that the client saves it under, unless the response gives another. */
  readonly name: string;
  /** An absolute local path from which a front server can send it. */
  readonly path?: string | undefined;
  /** Whether `open()` honours `range`. */
  readonly seekable?: boolean | undefined;
  /** Describes the file and reads no content. Rejects with `FileNotFoundError` if it is absent. */
  stat(options?: StatOptions): Promise<FileInfo>;
  /** Gives the content. Called only when bytes are due. */
  open(options?: OpenOptions): Promise<Readable>;
  /** Where a client may be sent for it, if anywhere. */
  url?(options?: UrlOptions): Promise<string | undefined>;
}

export function isDownloadFile(value: unknown): value is DownloadFile {
  return (
    isRecord(value) &&
    typeof value.name === 'string' &&
    typeof value.stat === 'function' &&
    typeof value.open === 'function'
  );
}

export const aFile: Rule = {
  expected: 'a file wrapper with name, stat() and open(), such as new LocalFile(path)',
  test: isDownloadFile,
};

export const FILE_INFO_RULES: Rules<FileInfo> = {
  size: whole('bytes', 0),
  lastModified: aDate,
  etag: matching(ETAG, 'an entity tag: printable ASCII with no space and no quote inside'),
  contentType: matching(MEDIA_TYPE, "a media type such as 'application/pdf'"),
  encoding: matching(/^[\w-]+(?:, *[\w-]+)*$/, "a content coding such as 'gzip'"),
};
