import { Stream, type Readable } from 'node:stream';
import { DownloadError, FileChangedError } from '../errors.js';
import { ReaderStream } from '../streams/to-node-stream.js';
import type { DownloadFile, FileSource, OpenOptions, StatOptions } from './file-source.js';
import type { FileInfo } from './file-info.js';
import { TOLERANT, type Allowances, type Intent, type Snapshot, type SourceScope } from './snapshot.js';

/** The method that each built-in source implements. @internal */
export const SNAPSHOT = Symbol('snapshot');
/** The method of a source that is made of other sources. @internal */
export const PARTS = Symbol('parts');
/** Carries a read's allowances through the public `open()`, for sources that wrap a built-in one. @internal */
export const ALLOWANCES = Symbol('allowances');

/** The snapshot behind each result of a public `stat()`, so that `open({ info })` reads that version. */
const described = new WeakMap<object, { readonly file: BuiltInFile; readonly snapshot: Snapshot }>();

/** The base of the library's own sources. It derives `stat()` and `open()` from their snapshots. */
export abstract class BuiltInFile implements DownloadFile {
  /** The name that the client saves it under, unless the response gives another. */
  abstract readonly name: string;

  /** @internal */
  abstract [SNAPSHOT](scope: SourceScope, intent: Intent): Promise<Snapshot>;

  /** The sources to release in this one's place. @internal */
  [PARTS]?(): Iterable<FileSource> | undefined;

  /** Describes the file without reading it. Rejects with `FileNotFoundError` if it does not exist. */
  async stat({ signal }: StatOptions = {}): Promise<FileInfo> {
    return remember(this, await this[SNAPSHOT]({ signal }, {}));
  }

  /** Returns the content. With `info` from `stat()`, it rejects with `FileChangedError` if the file has changed. */
  async open(options: OpenOptions = {}): Promise<Readable> {
    const { range, info, signal } = options;
    const known = info && described.get(info);
    const snapshot =
      known?.file === this ? known.snapshot : await this[SNAPSHOT]({ signal }, { expected: info ?? {} });
    if (known?.file !== this && info?.etag !== undefined && info.etag !== snapshot.info.etag) {
      throw new FileChangedError();
    }
    const allowances = info ? (Reflect.get(options, ALLOWANCES) as Allowances | undefined) : TOLERANT;
    return new ReaderStream(await snapshot.read({ signal }, { range, ...allowances }));
  }

  /** Keeps the path or URL out of JSON responses and logs. */
  toJSON(): object {
    return { name: this.name };
  }
}

// Koa sends any other object as JSON. It pipes a stream, and so gets an error that says what is missing.
Object.setPrototypeOf(
  BuiltInFile.prototype,
  Object.create(Stream.prototype, { pipe: { value: notDelivered, writable: true } }) as object,
);

/** Koa pipes a download or a source only if none of our middleware has delivered it. @internal */
export function notDelivered(): never {
  throw new DownloadError(
    'ctx.body is a download that nothing delivered. Add app.use(downloads()) before your routes, and mount ' +
      'middleware that reads the body before that. If you call sendfile() or next(), await it.',
    { code: 'NOT_DELIVERED' },
  );
}

/** Returns a copy of a snapshot's info by which `open()` finds the snapshot again. @internal */
export function remember(file: BuiltInFile, snapshot: Snapshot): FileInfo {
  const info = { ...snapshot.info };
  described.set(info, { file, snapshot });
  return info;
}

/** @internal */
export function snapshotBehind(info: object): Snapshot | undefined {
  return described.get(info)?.snapshot;
}
