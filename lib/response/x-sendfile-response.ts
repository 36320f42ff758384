import { encodePath } from '../http/url.js';
import type { DownloadResponse } from './download-response.js';
import { ProxiedDownloadResponse, type HandOffOptions } from './proxied-download-response.js';

/** The servers that know X-Sendfile. They read its value differently. */
export type XSendfileServer = 'apache' | 'lighttpd';

/** A download that Apache or lighttpd will send. `xSendfile()` makes these. */
export class XSendfileResponse extends ProxiedDownloadResponse {
  /** The absolute path as the server sees it, not encoded. */
  readonly path: string;

  constructor(
    download: DownloadResponse,
    path: string,
    options: HandOffOptions & { server: XSendfileServer },
  ) {
    const { server, ...handOff } = options;
    // mod_xsendfile 0.12 decodes nothing, so it gets UTF-8 bytes, which Node sends for a Latin-1 string.
    const value = server === 'apache' ? Buffer.from(path).toString('latin1') : encodePath(path);
    // Apache answers ranges, but does not say so.
    super(download, { 'X-Sendfile': value, 'Accept-Ranges': 'bytes' }, handOff);
    this.path = path;
  }
}
