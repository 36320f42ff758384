import { types } from 'node:util';

const NOT_CACHED = { 'Cache-Control': 'no-store' };

/** Options for {@link DownloadError}. */
export interface DownloadErrorOptions {
  /** A stable name for the cause. Default: `'DOWNLOAD_FAILED'`. */
  code?: string | undefined;
  /** The HTTP status that Koa answers with. Default: 500. */
  status?: number | undefined;
  /** Whether Koa may show the message to the client. Default: true below status 500. */
  expose?: boolean | undefined;
  /** The original error. It may contain paths and URLs, so it is for logs only. */
  cause?: unknown;
}

/** A download, save or link check that failed. The library's own messages hold no path and no URL. */
export class DownloadError extends Error {
  override name = 'DownloadError';
  /** A stable name for the cause, such as `'FILE_NOT_FOUND'`. */
  readonly code: string;
  /** The HTTP status that Koa answers with. */
  readonly status: number;
  /** Whether Koa may show the message to the client. */
  readonly expose: boolean;

  constructor(message: string, options: DownloadErrorOptions = {}) {
    const { code = 'DOWNLOAD_FAILED', status = 500, expose = status < 500, cause } = options;
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.status = status;
    this.expose = expose;
    // Koa sends these headers. They matter in a route that calls a source or a storage without our middleware.
    Object.defineProperty(this, 'headers', {
      value: { ...NOT_CACHED },
      writable: true,
      configurable: true,
    });
    // Koa's default logger prints the stack and nothing else.
    if (isError(cause)) {
      this.stack = `${this.stack ?? ''}\nCaused by: ${cause.stack ?? cause.message}`;
    }
  }
}

/** The file does not exist, or may not be served: status 404. Your own message is never shown to the client. */
export class FileNotFoundError extends DownloadError {
  override name = 'FileNotFoundError';

  constructor(
    message?: string,
    { code = 'FILE_NOT_FOUND', cause }: Pick<DownloadErrorOptions, 'code' | 'cause'> = {},
  ) {
    super(message ?? 'Not Found', { code, status: 404, expose: message === undefined, cause });
  }
}

/**
 * The version of the file that `stat()` described is gone. Throw it from a custom `open()`: if no byte has been
 * sent yet, the download starts again from `stat()`, for three attempts in all. After that, the response is 503
 * with Retry-After, because the file does exist.
 */
export class FileChangedError extends FileNotFoundError {
  override name = 'FileChangedError';
  override readonly status: number = 503;

  constructor(
    message = 'The file changed while it was being opened',
    { cause }: Pick<DownloadErrorOptions, 'cause'> = {},
  ) {
    super(message, { code: 'FILE_CHANGED', cause });
    Reflect.set(this, 'headers', { ...NOT_CACHED, 'Retry-After': '1' });
  }
}

/** Jest runs code in another realm, where the errors that Node creates fail `instanceof Error`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** The `code` of a system error, or of one of ours. */
export function codeOf(error: unknown): string | undefined {
  return isError(error) && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** Wraps whatever a source threw. An error that is meant for the client, as from `ctx.throw`, stays as it is. */
export function sourceError(error: unknown): Error {
  if (isError(error) && 'status' in error && 'expose' in error) return error;
  return new DownloadError('The source of the download failed', { code: 'SOURCE_FAILED', cause: error });
}

/** A handler for an error that is reported elsewhere, or no longer matters. */
export function ignore(): void {}
