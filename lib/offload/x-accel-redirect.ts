import type { DefaultContext, DefaultState, Middleware } from 'koa';
import { checkOptions, required, type Rules } from '../check-options.js';
import { routeHeaders, type Context } from '../delivery/koa-hooks.js';
import { urlBelow } from '../http/url.js';
import { ownHeader } from '../response/describe.js';
import type { DownloadOptions } from '../response/options.js';
import {
  X_ACCEL_RULES,
  XAccelRedirectResponse,
  type XAccelOptions,
} from '../response/x-accel-redirect-response.js';
import { decorate, interceptDownloads } from './intercept-downloads.js';
import {
  aUrlPath,
  commonRefusal,
  leaveToApp,
  MEDIA_ROOT_RULES,
  mediaFinder,
  type MediaRootOptions,
  type Refusal,
} from './media-root.js';

/** For {@link xAccelRedirect}. */
export interface XAccelRedirectOptions extends MediaRootOptions, XAccelOptions {
  /** The server's internal location for `mediaRoot`, such as `'/protected'`. */
  mediaUrl: string;
}

const RULES: Rules<XAccelRedirectOptions> = {
  ...MEDIA_ROOT_RULES,
  mediaUrl: required(aUrlPath),
  ...X_ACCEL_RULES,
};

/** Middleware, for the whole app or one route, that has nginx or Caddy send the files in `mediaRoot`. */
export function xAccelRedirect<State = DefaultState, Custom = DefaultContext>(
  options: XAccelRedirectOptions,
): Middleware<State, Custom> {
  checkOptions('xAccelRedirect', options, RULES);
  const { mediaUrl, expires, buffering, limitRate } = options;
  const find = mediaFinder(options);

  return interceptDownloads<State, Custom>(async (download, ctx, inForce) => {
    const found = await find(download.file);
    if (typeof found === 'string') return leaveToApp('xAccelRedirect', download.file, found);
    const { relative, info } = found;
    const url = urlBelow(mediaUrl, relative);
    const refusal = commonRefusal(ctx, inForce, info, url) ?? preconditionRefusal(ctx, inForce);
    if (refusal) return leaveToApp('xAccelRedirect', download.file, refusal);
    return new XAccelRedirectResponse(download, url, { expires, buffering, limitRate, info });
  });
}

/** {@link xAccelRedirect} for one view. */
export function withXAccelRedirect<State = DefaultState, Custom = DefaultContext>(
  view: Middleware<State, Custom>,
  options: XAccelRedirectOptions,
): Middleware<State, Custom> {
  return decorate('withXAccelRedirect', view, xAccelRedirect<State, Custom>(options));
}

function preconditionRefusal(ctx: Context, options: DownloadOptions): Refusal | undefined {
  const isGuarded = (ctx.headers['if-match'] ?? ctx.headers['if-unmodified-since']) !== undefined;
  return isGuarded && ownHeader('etag', options, routeHeaders(ctx)) !== undefined
    ? 'the server would judge If-Match by validators of its own, and say 412'
    : undefined;
}
