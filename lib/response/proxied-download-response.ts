import { checkValue } from '../check-options.js';
import type { FileInfo } from '../files/download-file.js';
import { headerFields, type HeaderFields } from '../http/header-fields.js';
import { DownloadResponse } from './download-response.js';

/** What delivery must know of the server that takes over. */
export interface HandOffOptions {
  /** What is already known of the file. With it, even as `{}`, `stat()` is not called. Default: it is. */
  info?: FileInfo | undefined;
  /** Who answers conditional requests. The server does so by validators of its own. Default: `'app'`. */
  validatedBy?: 'app' | 'server' | undefined;
  /** The Cache-Control for a download that has none. Default: `'private, no-cache'`. */
  cacheControl?: string | undefined;
}

/**
 * A download that another server will send: status 200, an empty body, the download's headers, and `headers`.
 * Those leave on that response only, and are taken back if the status or the body changes afterwards.
 */
export class ProxiedDownloadResponse extends DownloadResponse {
  /** The headers that tell the server what to send. */
  readonly headers: HeaderFields;
  /** What delivery must know of that server. */
  readonly handOff: Readonly<HandOffOptions>;

  constructor(download: DownloadResponse, headers: HeaderFields, handOff: HandOffOptions = {}) {
    super(download.file, download.options);
    checkValue('ProxiedDownloadResponse', 'headers', headers, headerFields);
    this.headers = headers;
    this.handOff = handOff;
  }
}
