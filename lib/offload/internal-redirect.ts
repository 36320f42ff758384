import type { DefaultContext, DefaultState, Middleware } from 'koa';
import { checkOptions, required, type Rules } from '../check-options.js';
import { routeHeaders } from '../delivery/koa-hooks.js';
import { essence, typeOfName } from '../http/content-type.js';
import { urlBelow } from '../http/url.js';
import { describe, isInline, type Description } from '../response/describe.js';
import { ProxiedDownloadResponse } from '../response/proxied-download-response.js';
import { aUrlPath } from './addresses.js';
import { interceptDownloads } from './intercept-downloads.js';
import { MEDIA_ROOT_RULES, mediaFinder, type MediaRootOptions } from './media-root.js';
import { commonRefusal, leaveToApp, rateRefusal, type Refusal } from './refusal.js';

/** For {@link internalRedirect}. */
export interface InternalRedirectOptions extends MediaRootOptions {
  /** The server's internal alias for `mediaRoot`, such as `'/protected'`. */
  mediaUrl: string;
}

const RULES: Rules<InternalRedirectOptions> = { ...MEDIA_ROOT_RULES, mediaUrl: required(aUrlPath) };

/**
 * Middleware that answers with status 200 and a `Location`, which Apache's mod_wsgi (in daemon mode), SCGI and CGI
 * gateways follow internally. A plain HTTP proxy does not.
 */
export function internalRedirect<State = DefaultState, Custom = DefaultContext>(
  options: InternalRedirectOptions,
): Middleware<State, Custom> {
  checkOptions('internalRedirect', options, RULES);
  const { mediaUrl } = options;
  const find = mediaFinder(options);

  return interceptDownloads<State, Custom>(async (download, ctx, inForce) => {
    const found = await find(download.file);
    if (typeof found === 'string') return leaveToApp('internalRedirect', download.file, found);
    const { relative, info } = found;
    const description = describe(download.file, info, inForce, routeHeaders(ctx));
    // mod_wsgi drops every header, so the name travels in the query.
    const location = `${urlBelow(mediaUrl, relative)}?${encodeURIComponent(description.contentDisposition)}`;
    const refusal =
      commonRefusal(ctx, inForce, info, location) ??
      rateRefusal(inForce) ??
      inlineRefusal(description, relative);
    if (refusal) return leaveToApp('internalRedirect', download.file, refusal);
    return new ProxiedDownloadResponse(download, { Location: location }, { info, validatedBy: 'server' });
  });
}

// What a browser shows must have its own type and its sandbox.
function inlineRefusal(
  { contentDisposition, contentType, policy }: Description,
  path: string,
): Refusal | undefined {
  if (policy) return 'the server would drop its sandbox';
  const isRetyped = isInline(contentDisposition) && essence(contentType) !== typeOfName(path);
  return isRetyped ? "the server would show it by the type of the stored file's extension" : undefined;
}
