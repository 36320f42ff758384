import { Stream, type Readable } from 'node:stream';
import { rememberMaker } from '../async-context.js';
import { DownloadError } from '../errors.js';
import type { DownloadFile, FileSource, OpenOptions, StatOptions } from './file-source.js';
import type { FileInfo } from './file-info.js';
import type { Intent, Snapshot, SourceScope } from './snapshot.js';
import { hasIntent, infoForStat, intentOf, scopeOf, streamForOpen } from './stat-and-open.js';

/** The method that each built-in source implements. @internal */
export const SNAPSHOT = Symbol('snapshot');
/** The method of a source that is made of other sources. @internal */
export const PARTS = Symbol('parts');

/** The base of the library's own sources. It derives `stat()` and `open()` from their snapshots. */
export abstract class BuiltInFile implements DownloadFile {
  /** The name that the client saves it under, unless the response gives another. */
  abstract readonly name: string;

  constructor() {
    rememberMaker(this);
  }

  /** @internal */
  abstract [SNAPSHOT](scope: SourceScope, intent: Intent): Promise<Snapshot>;

  /** The sources to release in this one's place. @internal */
  [PARTS]?(): Iterable<FileSource> | undefined;

  /** Describes the file without reading it. Rejects with `FileNotFoundError` if it does not exist. */
  async stat(options: StatOptions = {}): Promise<FileInfo> {
    const snapshot = await this[SNAPSHOT](scopeOf(options), intentOf(options));
    return infoForStat(this, snapshot, { mayBeCopied: overridesStat(this) || hasIntent(options) });
  }

  /** Returns the content. With `info` from `stat()`, it rejects with `FileChangedError` if the file has changed. */
  async open(options: OpenOptions = {}): Promise<Readable> {
    return streamForOpen(this, options, (scope, intent) => this[SNAPSHOT](scope, intent));
  }

  /** Keeps the path or URL out of JSON responses and logs. */
  toJSON(): object {
    return { name: this.name };
  }
}

// An app may set a source as `ctx.body` and forget our middleware. Koa 2 and 3 would send a plain object as JSON, with
// status 200. So a source poses as a stream: Koa pipes it, and gets an error that says what is missing.
const undeliveredStream = Object.create(Stream.prototype, {
  pipe: { value: notDelivered, writable: true },
}) as object;
Object.setPrototypeOf(BuiltInFile.prototype, undeliveredStream);

/** Whether a built-in source has a `stat()` of the app's. @internal */
export function overridesStat(file: BuiltInFile): boolean {
  return file.stat !== BuiltInFile.prototype.stat;
}

/**
 * Whether a built-in source has an `open()` of the app's, which may decrypt or redact. Its path and its URL then lead
 * to other bytes than the client is meant to get. @internal
 */
export function overridesOpen(file: FileSource): boolean {
  return file instanceof BuiltInFile && file.open !== BuiltInFile.prototype.open;
}

/** Koa pipes a download or a source only if none of our middleware has delivered it. @internal */
export function notDelivered(): never {
  throw notDeliveredError();
}

/** @internal */
export function notDeliveredError(): DownloadError {
  return new DownloadError(
    'ctx.body is a download that nothing delivered. Add app.use(downloads()) before your routes, and mount ' +
      'middleware that reads the body before that. If you call sendfile() or next(), await it.',
    { code: 'NOT_DELIVERED' },
  );
}
