import { Stream } from 'node:stream';
import { rememberMaker } from '../async-context.js';
import { aFunction, checkOptions, checkValue, type Rules } from '../check-options.js';
import { BuiltInFile, notDelivered } from '../files/built-in-file.js';
import { aFile, type DownloadFile, type FileSource } from '../files/file-source.js';
import type { Loose } from '../files/file-info.js';
import type { ByteRange } from '../http/range.js';
import { LAZY_STREAM, pipeIntoDetour } from './as-stream.js';
import { checkRedirectMaxAge, SEND_RULES, type SendOptions } from './options.js';
import { NO_OPTIONS } from './resolve-options.js';

/** How a file is sent. A response's options win over its view's, and those over the defaults of `downloads()`. */
export interface DownloadOptions extends SendOptions {
  /** Called once, however the download ends. What it throws goes to the app's `error` event. Default: none. */
  onFinish?: ((outcome: DownloadOutcome) => unknown) | undefined;
}

export const OPTION_RULES: Rules<DownloadOptions> = { ...SEND_RULES, onFinish: aFunction };

/**
 * How a download ended.
 *
 * - `completed`: the whole file was sent. `partial`: a part of it was requested and sent.
 * - `aborted`: the client disconnected, or stopped reading. `failed`: the source was missing, or failed.
 * - `offloaded`: a reverse proxy took over. `redirected`: the client was sent to the file's own URL.
 * - `skipped`: no body was needed (HEAD, 304, 412, 416), or other middleware answered instead.
 */
export type DownloadResult =
  'completed' | 'partial' | 'aborted' | 'failed' | 'offloaded' | 'redirected' | 'skipped';

/** What the app's `download` event and `onFinish` receive, once for each download. */
export interface DownloadOutcome {
  /** How it ended. */
  readonly result: DownloadResult;
  /** The download, as the last interceptor left it. */
  readonly response: DownloadResponse;
  /** The status of the response. */
  readonly status: number;
  /** The body bytes that Node passed on, before any compression. A client that disconnected may have fewer. */
  readonly bytesSent: number;
  /** The size of the whole file, if it is known. */
  readonly size?: number;
  /** The ranges that a 206 response held. */
  readonly ranges?: readonly ByteRange[];
  /** Milliseconds from when the route gave the download until it ended. The library always sets it. */
  readonly durationMs?: number;
  /** Why it failed, or why the connection was closed. */
  readonly error?: Error;
}

/**
 * A download that has not begun: a file source, and how to send it. Creating one does no I/O.
 * It passes for a `Readable`, so that Koa and other middleware treat it as a file, but it has no bytes to read.
 *
 * @example
 * ```ts
 * ctx.body = new DownloadResponse(storage.file(invoice.key), { filename: `Invoice ${invoice.number}.pdf` });
 * ```
 */
export class DownloadResponse extends Stream {
  /** The source to send, exactly as it was given. */
  readonly file: DownloadFile;
  /** The options that were given here and to its view, without any defaults. */
  readonly options: Readonly<DownloadOptions>;

  constructor(file: FileSource, options: Loose<DownloadOptions> = NO_OPTIONS) {
    super();
    checkValue('DownloadResponse', 'file', file, aFile);
    this.file = file as DownloadFile;
    this.options = checkDownloadOptions('DownloadResponse', options);
    rememberMaker(this);
  }

  /**
   * For middleware that does `ctx.body = ctx.body.pipe(target)`. The bytes follow when the download is sent.
   * It throws if nothing is there to deliver the download.
   */
  override pipe<Target extends NodeJS.WritableStream>(target?: Target, options?: { end?: boolean }): Target {
    if (!target) return notDelivered();
    pipeIntoDetour(this, target, options);
    return target;
  }

  /** Keeps paths and URLs out of anything that serialises `ctx.body`. */
  toJSON(): string {
    return '[DownloadResponse]';
  }
}

// Its type stays `Stream`, so that no member of a subclass collides with one of `Readable`.
Object.setPrototypeOf(DownloadResponse.prototype, LAZY_STREAM);

export function checkDownloadOptions(owner: string, options: Loose<DownloadOptions>): DownloadOptions {
  if (options === NO_OPTIONS) return NO_OPTIONS;
  const checked = checkOptions<DownloadOptions>(owner, options, OPTION_RULES);
  checkRedirectMaxAge(owner, checked.redirectMaxAge, checked.urlExpiresIn);
  return checked;
}

/** The download that a body or a route's return value stands for, if any. */
export function asDownload(value: unknown): DownloadResponse | undefined {
  if (value instanceof DownloadResponse) return value;
  return value instanceof BuiltInFile ? new DownloadResponse(value) : undefined;
}
