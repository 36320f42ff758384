/** What a {@link DownloadError} is made from. */
export interface DownloadErrorOptions {
  /** A stable name for the cause. Default: `'DOWNLOAD_FAILED'`. */
  code?: string | undefined;
  /** The HTTP status that Koa answers with. Default: 500. */
  status?: number | undefined;
  /** Whether Koa may show the message to the client. Default: true below status 500. */
  expose?: boolean | undefined;
  /** The error underneath. It may hold paths and URLs, so it is for logs only. */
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
    // Koa's default logger prints the stack and nothing else.
    if (cause instanceof Error) {
      this.stack = `${this.stack ?? ''}\nCaused by: ${cause.stack ?? cause.message}`;
    }
  }
}

/** The file is absent or may not be named: 404. A message of your own is never shown to the client. */
export class FileNotFoundError extends DownloadError {
  override name = 'FileNotFoundError';

  constructor(
    message?: string,
    { code = 'FILE_NOT_FOUND', cause }: Pick<DownloadErrorOptions, 'code' | 'cause'> = {},
  ) {
    super(message ?? 'Not Found', { code, status: 404, expose: message === undefined, cause });
  }
}

/** The `code` of a system error, or of one of ours. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** Wraps whatever a source threw. An error made for the client, as by `ctx.throw`, stays as it is. */
export function sourceError(error: unknown): Error {
  if (error instanceof Error && 'status' in error && 'expose' in error) return error;
  return new DownloadError('The source of the download failed', { code: 'SOURCE_FAILED', cause: error });
}
