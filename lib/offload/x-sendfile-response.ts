import { encodePath } from '../http/url.js';
import type { DownloadResponse } from '../response/download-response.js';
import { ProxiedDownloadResponse, type HandOffOptions } from '../response/proxied-download-response.js';

/** The web servers that support X-Sendfile. Each needs the path in a different encoding. */
export type XSendfileServer = 'apache' | 'lighttpd';

/** A download that Apache or lighttpd will send. `xSendfile()` creates these. */
export class XSendfileResponse extends ProxiedDownloadResponse {
  /** The absolute path as the server sees it, not encoded. */
  readonly path: string;

  constructor(
    download: DownloadResponse,
    path: string,
    options: HandOffOptions & { server: XSendfileServer },
  ) {
    const { server, ...rest } = options;
    // mod_xsendfile 0.12 does not decode the path, so it needs raw UTF-8. Node writes header strings as Latin-1.
    // lighttpd 1.4.69 always decodes it.
    const value = server === 'apache' ? Buffer.from(path).toString('latin1') : encodePath(path);
    // mod_xsendfile 0.12 answers ranges, but never adds Accept-Ranges itself.
    super(download, { 'X-Sendfile': value, 'Accept-Ranges': 'bytes' }, rest);
    this.path = path;
  }
}
