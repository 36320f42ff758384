import { checkValue } from '../check-options.js';
import type { FileInfo } from '../files/file-info.js';
import { headerFields, type HeaderFields } from '../http/header-fields.js';
import { DownloadResponse } from './download-response.js';
import type { Validation } from './who-answers.js';

/** Tells the library how the server that takes over behaves. */
export interface HandOffOptions {
  /** What is already known about the file. If it is given, even as `{}`, `stat()` is not called. Default: none. */
  info?: FileInfo | undefined;
  /** Who answers conditional requests. The server would use its own ETag and Last-Modified. Default: `'app'`. */
  validatedBy?: 'app' | 'server' | undefined;
  /** The Cache-Control for a download that has none. Default: `'private, no-cache'`. */
  cacheControl?: string | undefined;
}

/**
 * A download that another server will send. The response has status 200, an empty body, the download's headers and
 * `headers`. If other middleware changes the status or the body afterwards, `headers` are removed again.
 */
export class ProxiedDownloadResponse extends DownloadResponse {
  /** The headers that tell the server what to send. */
  readonly headers: HeaderFields;
  /** How that server behaves. */
  readonly handOff: Readonly<HandOffOptions>;
  /** Who checks the conditions of the request. @internal */
  readonly validation: Validation;

  constructor(download: DownloadResponse, headers: HeaderFields, handOff: HandOffOptions = {}) {
    super(download.file, download.options);
    checkValue('ProxiedDownloadResponse', 'headers', headers, headerFields);
    this.headers = headers;
    this.handOff = handOff;
    this.validation = handOff.validatedBy ?? 'app';
  }
}
