import { resolve, sep } from 'node:path';
import type { DefaultContext, DefaultState, Middleware } from 'koa';
import { checkOptions, matching, oneOf, required, type Rules } from '../check-options.js';
import { encodePath } from '../http/url.js';
import type { PortableMiddleware } from '../koa/context.js';
import { XSendfileResponse, type XSendfileServer } from './x-sendfile-response.js';
import { decorate, intercepting } from './intercept-downloads.js';
import { MEDIA_ROOT_RULES, mediaFinder, type MediaRootOptions } from './media-root.js';
import { represent } from '../response/representation.js';
import { proxyWouldResumeBlindly } from '../response/who-answers.js';
import { BLIND_RESUME, commonRefusal, leaveToApp, rateRefusal } from './fallback.js';

/** Options for {@link xSendfile}. */
export interface XSendfileOptions extends MediaRootOptions {
  /** The web server: Apache with mod_xsendfile, or lighttpd. */
  server: XSendfileServer;
  /** The same folder as the server sees it, if it runs in another container. Default: `mediaRoot`. */
  serverRoot?: string | undefined;
}

const RULES: Rules<XSendfileOptions> = {
  ...MEDIA_ROOT_RULES,
  server: required(oneOf('apache', 'lighttpd')),
  serverRoot: matching(/^(?:\/|[a-z]:[/\\])[^\0]*$/i, 'an absolute path'),
};

// These characters would make the server open a different file.
// - mod_xsendfile 0.12 takes a % literally, but later builds decode it: https://tn123.org/mod_xsendfile/beta/
//   So Apache gets the raw path, in which a control character cannot be sent and a space at the end is lost.
// - lighttpd 1.4.69 decodes the path, and then turns each control character into an underscore.
const MISREAD: Readonly<Record<XSendfileServer, RegExp>> = {
  apache: /[%\x00-\x1f\x7f]| $/,
  lighttpd: /[\x00-\x1f\x7f]/,
};

/**
 * Middleware that offloads the files in `mediaRoot` to Apache or lighttpd with X-Sendfile. Mount it on the app or
 * on one route. `npx koa-downloadview config apache` prints the matching configuration.
 *
 * @example
 * ```ts
 * app.use(xSendfile({ mediaRoot: '/var/www/files', server: 'apache' }));
 * ```
 */
export function xSendfile<State = DefaultState, Custom = DefaultContext>(
  options: XSendfileOptions,
): PortableMiddleware<State, Custom> {
  checkOptions('xSendfile', options, RULES);
  const { server, serverRoot = resolve(options.mediaRoot).replaceAll(sep, '/') } = options;
  const folder = serverRoot.replace(/\/+$/, '');
  const find = mediaFinder(options);

  return intercepting<State, Custom>({ checkFile: options.checkFile }, async (download) => {
    const found = await find(download);
    if (typeof found === 'string') return leaveToApp('xSendfile', download, found);
    const path = `${folder}/${found.relative}`;
    if (MISREAD[server].test(path)) {
      return leaveToApp('xSendfile', download, `${server} would misread its path`);
    }
    const resolved = download.options;
    const refusal = commonRefusal(resolved, found.info, encodePath(path)) ?? rateRefusal(resolved);
    if (refusal) return leaveToApp('xSendfile', download, refusal);
    const shown = represent(resolved, download.response.file.name, found.info);
    if (proxyWouldResumeBlindly(download.ctx.headers, resolved, shown)) {
      return leaveToApp('xSendfile', download, BLIND_RESUME);
    }
    return new XSendfileResponse(download.response, path, { server, info: found.info });
  });
}

/**
 * Applies {@link xSendfile} to one view.
 *
 * @example
 * ```ts
 * const view = withXSendfile(storageView(storage), { mediaRoot: '/var/www/files', server: 'lighttpd' });
 * router.get('/files/*path', requireLogin, view);
 * ```
 */
export function withXSendfile<State = DefaultState, Custom = DefaultContext>(
  view: Middleware<State, Custom>,
  options: XSendfileOptions,
): PortableMiddleware<State, Custom> {
  return decorate('withXSendfile', view, xSendfile<State, Custom>(options));
}
