import type { DefaultContext, DefaultState } from 'koa';
import { checkOptions, required, type Rules } from '../check-options.js';
import { isInline } from '../http/content-disposition.js';
import { essence, typeOfName } from '../http/content-type.js';
import { urlBelow } from '../http/url.js';
import type { PortableMiddleware } from '../koa/context.js';
import { ProxiedDownloadResponse } from '../response/proxied-download-response.js';
import { represent, type Representation } from '../response/representation.js';
import { aUrlPath } from './addresses.js';
import { intercepting } from './intercept-downloads.js';
import { MEDIA_ROOT_RULES, mediaFinder, type MediaRootOptions } from './media-root.js';
import { commonRefusal, leaveToApp, rateRefusal, type Refusal } from './fallback.js';

/** Options for {@link internalRedirect}. */
export interface InternalRedirectOptions extends MediaRootOptions {
  /** The server's internal alias for `mediaRoot`, such as `'/protected'`. */
  mediaUrl: string;
}

const RULES: Rules<InternalRedirectOptions> = { ...MEDIA_ROOT_RULES, mediaUrl: required(aUrlPath) };

/**
 * Middleware that offloads downloads with status 200 and a `Location` header. Apache's mod_wsgi (in daemon mode),
 * SCGI and CGI gateways follow that internally. A plain HTTP proxy does not, and needs `xSendfile`.
 *
 * @example
 * ```ts
 * app.use(internalRedirect({ mediaRoot: '/var/www/files', mediaUrl: '/protected' }));
 * ```
 */
export function internalRedirect<State = DefaultState, Custom = DefaultContext>(
  options: InternalRedirectOptions,
): PortableMiddleware<State, Custom> {
  checkOptions('internalRedirect', options, RULES);
  const { mediaUrl } = options;
  const find = mediaFinder(options);

  return intercepting<State, Custom>({ checkFile: options.checkFile }, async (download) => {
    const found = await find(download);
    if (typeof found === 'string') return leaveToApp('internalRedirect', download, found);
    const { relative, info } = found;
    const { response, options: resolved } = download;
    const representation = represent(resolved, response.file.name, info);
    // mod_wsgi 4.9.4 drops every header of the app's, so Content-Disposition travels in the query.
    const query = encodeURIComponent(representation.contentDisposition);
    const location = `${urlBelow(mediaUrl, relative)}?${query}`;
    const refusal =
      commonRefusal(resolved, info, location) ??
      rateRefusal(resolved) ??
      inlineRefusal(representation, relative);
    if (refusal) return leaveToApp('internalRedirect', download, refusal);
    return new ProxiedDownloadResponse(response, { Location: location }, { info, validatedBy: 'server' });
  });
}

/** A file that a browser displays must keep its own type and its sandbox. mod_wsgi 4.9.4 keeps neither. */
function inlineRefusal(
  { contentDisposition, contentType, sandbox }: Representation,
  path: string,
): Refusal | undefined {
  if (sandbox) return 'the server would drop its sandbox';
  const isRetyped = isInline(contentDisposition) && essence(contentType) !== typeOfName(path);
  return isRetyped ? "the server would take its type from the stored file's extension" : undefined;
}
