import { aBoolean, orFalse, whole, type Rules } from '../check-options.js';
import type { DownloadResponse } from './download-response.js';
import { SEND_RULES } from './options.js';
import { ProxiedDownloadResponse, type HandOffOptions } from './proxied-download-response.js';

/** What nginx is told beside the file's address. */
export interface XAccelOptions {
  /**
   * Seconds, sent as X-Accel-Expires; `false` sends 0. nginx ignores that on a hand-off, so a number also makes
   * the default Cache-Control `private, max-age=...`. Default: no header.
   */
  expires?: number | false | undefined;
  /** Sent as X-Accel-Buffering. Default: no header. */
  buffering?: boolean | undefined;
  /** Bytes a second, sent as X-Accel-Limit-Rate; `false` lifts nginx's own `limit_rate`. Default: no header. */
  limitRate?: number | false | undefined;
}

export const X_ACCEL_RULES: Rules<XAccelOptions> = {
  expires: orFalse(whole('seconds', 0)),
  buffering: aBoolean,
  limitRate: SEND_RULES.limitRate,
};

export function xAccelHeaders({ expires, buffering, limitRate }: XAccelOptions): Record<string, string> {
  const headers: Record<string, string> = {};
  // nginx reads 0 as "off", and ignores the word itself.
  if (expires !== undefined) headers['X-Accel-Expires'] = String(expires || 0);
  if (limitRate !== undefined) headers['X-Accel-Limit-Rate'] = String(limitRate || 0);
  if (buffering !== undefined) headers['X-Accel-Buffering'] = buffering ? 'yes' : 'no';
  return headers;
}

/** A download that nginx or Caddy will send. `xAccelRedirect()` makes these. */
export class XAccelRedirectResponse extends ProxiedDownloadResponse {
  /** The internal URL, percent-encoded. */
  readonly redirectUrl: string;
  /** @internal */
  override readonly validatesOwnEtag: boolean;

  constructor(download: DownloadResponse, redirectUrl: string, options: XAccelOptions & HandOffOptions = {}) {
    const { expires, buffering, limitRate = download.options.limitRate, info } = options;
    const { validatedBy = download.options.etag === undefined ? 'server' : 'app' } = options;
    const headers = xAccelHeaders({ expires, buffering, limitRate });
    headers['X-Accel-Redirect'] = redirectUrl;
    const cacheControl = typeof expires === 'number' ? `private, max-age=${expires}` : options.cacheControl;
    super(download, headers, { info, validatedBy, cacheControl });
    this.redirectUrl = redirectUrl;
    this.validatesOwnEtag = options.validatedBy === undefined;
  }
}
