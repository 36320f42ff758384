import { aBoolean, orFalse, whole, type Rules } from '../../check-options.js';
import type { DownloadResponse } from '../../response/download-response.js';
import { SEND_RULES } from '../../response/options.js';
import { ProxiedDownloadResponse, type HandOffOptions } from '../../response/proxied-download-response.js';
import type { Validation } from '../../response/who-answers.js';

/** The other X-Accel headers that go to nginx. */
export interface XAccelOptions {
  /**
   * Seconds to send as X-Accel-Expires. `false` sends 0. nginx ignores this header when it offloads, so a number
   * also changes the default Cache-Control to `private, max-age=...`. Default: no header.
   */
  expires?: number | false | undefined;
  /** Whether nginx buffers a remote file. It is sent as X-Accel-Buffering. Default: no header. */
  buffering?: boolean | undefined;
  /** A bandwidth limit in bytes per second. `false` also turns off nginx's own `limit_rate`. Default: no header. */
  limitRate?: number | false | undefined;
}

export const X_ACCEL_RULES: Rules<XAccelOptions> = {
  expires: orFalse(whole('seconds', 0)),
  buffering: aBoolean,
  limitRate: SEND_RULES.limitRate,
};

export function xAccelHeaders({ expires, buffering, limitRate }: XAccelOptions): Record<string, string> {
  const headers: Record<string, string> = {};
  // nginx 1.22.1 ignores the word "off" in these two headers. It is 0 that turns them off.
  if (expires !== undefined) headers['X-Accel-Expires'] = String(expires || 0);
  if (limitRate !== undefined) headers['X-Accel-Limit-Rate'] = String(limitRate || 0);
  if (buffering !== undefined) headers['X-Accel-Buffering'] = buffering ? 'yes' : 'no';
  return headers;
}

/** A download that nginx or Caddy will send. `xAccelRedirect()` creates these. */
export class XAccelRedirectResponse extends ProxiedDownloadResponse {
  /** The internal URL, percent-encoded. */
  readonly redirectUrl: string;
  /** @internal */
  override readonly validation: Validation;

  constructor(download: DownloadResponse, redirectUrl: string, options: XAccelOptions & HandOffOptions = {}) {
    const { expires, buffering, limitRate = download.options.limitRate, info } = options;
    // nginx 1.22.1 and Caddy 2.6.2 never answer 304 to an ETag from the app, so the app does that.
    const validatedBy = options.validatedBy ?? (download.options.etag === undefined ? 'server' : 'app');
    const headers = xAccelHeaders({ expires, buffering, limitRate });
    headers['X-Accel-Redirect'] = redirectUrl;
    const cacheControl = typeof expires === 'number' ? `private, max-age=${expires}` : options.cacheControl;
    super(download, headers, { info, validatedBy, cacheControl });
    this.redirectUrl = redirectUrl;
    this.validation = options.validatedBy ?? 'app-if-tagged';
  }
}
