import { resolve, sep } from 'node:path';
import type { DefaultContext, DefaultState, Middleware } from 'koa';
import { checkOptions, matching, oneOf, required, type Rules } from '../check-options.js';
import { encodePath } from '../http/url.js';
import { XSendfileResponse, type XSendfileServer } from '../response/x-sendfile-response.js';
import { decorate, intercepting } from './intercept-downloads.js';
import { MEDIA_ROOT_RULES, mediaFinder, type MediaRootOptions } from './media-root.js';
import { commonRefusal, leaveToApp, rateRefusal } from './refusal.js';

/** For {@link xSendfile}. */
export interface XSendfileOptions extends MediaRootOptions {
  /** Apache with mod_xsendfile, or lighttpd. */
  server: XSendfileServer;
  /** The same folder as the server sees it, if it runs in another container. Default: `mediaRoot`. */
  serverRoot?: string | undefined;
}

const RULES: Rules<XSendfileOptions> = {
  ...MEDIA_ROOT_RULES,
  server: required(oneOf('apache', 'lighttpd')),
  serverRoot: matching(/^(?:\/|[a-z]:[/\\])[^\0]*$/i, 'an absolute path'),
};

// What would make a server open another file. One build of mod_xsendfile decodes a % and the other does not.
const MISREAD: Readonly<Record<XSendfileServer, RegExp>> = {
  apache: /[%\x00-\x1f\x7f]| $/,
  lighttpd: /[\x00-\x1f\x7f]/,
};

/** Middleware, for the whole app or one route, that has Apache or lighttpd send the files in `mediaRoot`. */
export function xSendfile<State = DefaultState, Custom = DefaultContext>(
  options: XSendfileOptions,
): Middleware<State, Custom> {
  checkOptions('xSendfile', options, RULES);
  const { server, serverRoot = resolve(options.mediaRoot).replaceAll(sep, '/') } = options;
  const prefix = serverRoot.replace(/\/*$/, '/');
  const find = mediaFinder(options);

  return intercepting(options.checkFile === false, async (download) => {
    const found = await find(download);
    if (typeof found === 'string') return leaveToApp('xSendfile', download, found);
    const path = prefix + found.relative;
    const inForce = download.options;
    const refusal = MISREAD[server].test(path)
      ? `${server} would misread its path`
      : (commonRefusal(inForce, found.info, encodePath(path)) ?? rateRefusal(inForce));
    if (refusal) return leaveToApp('xSendfile', download, refusal);
    return new XSendfileResponse(download.response, path, { server, info: found.info });
  });
}

/** {@link xSendfile} for one view. */
export function withXSendfile<State = DefaultState, Custom = DefaultContext>(
  view: Middleware<State, Custom>,
  options: XSendfileOptions,
): Middleware<State, Custom> {
  return decorate('withXSendfile', view, xSendfile<State, Custom>(options));
}
