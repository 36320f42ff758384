import { Stream } from 'node:stream';
import { checkOptions, checkValue } from '../check-options.js';
import { DownloadError } from '../errors.js';
import { aFile, type DownloadFile } from '../files/download-file.js';
import { mergeOptions, NO_OPTIONS, OPTION_RULES, type DownloadOptions } from './options.js';

/**
 * A download that has not begun: a file wrapper and how to send it. Making one does no I/O.
 *
 * It passes for a stream so that Koa and other middleware do not take it for JSON, but it has no bytes to give.
 */
export class DownloadResponse extends Stream {
  /** What to send. */
  readonly file: DownloadFile;
  /** How to send it: the options given here and to its view, without any defaults. */
  readonly options: Readonly<DownloadOptions>;

  constructor(file: DownloadFile, options: DownloadOptions = NO_OPTIONS) {
    super();
    checkValue('DownloadResponse', 'file', file, aFile);
    if (options !== NO_OPTIONS) checkOptions('DownloadResponse', options, OPTION_RULES);
    this.file = file;
    this.options = options;
  }

  /** Always throws. Koa gets here only when nothing has delivered the download. */
  override pipe(): never {
    throw new DownloadError(
      'ctx.body is a DownloadResponse that nothing delivered. Add app.use(downloads()) before your routes, ' +
        'and mount middleware that reads the body before that.',
      { code: 'NOT_DELIVERED' },
    );
  }

  /** Keeps paths and URLs out of anything that serialises `ctx.body`. */
  toJSON(): string {
    return '[DownloadResponse]';
  }
}

/** A response with `options` beneath its own. It is a copy, of the same class: the original may be shared. */
export function withOptions(response: DownloadResponse, options: DownloadOptions): DownloadResponse {
  if (options === NO_OPTIONS) return response;
  const copy = Object.create(Object.getPrototypeOf(response) as object) as DownloadResponse;
  return Object.assign(copy, response, { options: mergeOptions(options, response.options) });
}
