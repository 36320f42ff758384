import type { DefaultContext, DefaultState, Middleware } from 'koa';
import { aFolder, checkOptions, isRecord, missingOption, oneOf, type Rules } from '../../check-options.js';
import { urlBelow } from '../../http/url.js';
import type { PortableMiddleware } from '../../koa/context.js';
import { represent } from '../../response/representation.js';
import {
  proxyWouldAnswer412,
  proxyWouldResumeBlindly,
  proxyWouldTrustOldEtag,
  xAccelValidatedBy,
} from '../../response/who-answers.js';
import { X_ACCEL_RULES, XAccelRedirectResponse, type XAccelOptions } from './x-accel-redirect-response.js';
import { aUrlPath } from '../addresses.js';
import { decorate, intercepting, type DownloadHandler } from '../intercept-downloads.js';
import { isInMediaRoot, MEDIA_ROOT_RULES, mediaFinder, type MediaRootOptions } from '../media-root.js';
import { BLIND_RESUME, commonRefusal, leaveToApp, rateRefusal } from '../fallback.js';
import { remoteInterceptor, type RemoteOptions } from './relay.js';

interface Settings extends Partial<MediaRootOptions>, XAccelOptions {
  /** The reverse proxy's internal location for `mediaRoot`, such as `'/protected'`. */
  mediaUrl?: string | undefined;
  /** Lets nginx fetch S3 and HTTP files. With it, `mediaRoot` and `mediaUrl` are optional. Default: off. */
  remote?: RemoteOptions | undefined;
  /** The reverse proxy. Caddy cannot enforce `limitRate`, so Node streams such downloads. Default: `'nginx'`. */
  server?: 'nginx' | 'caddy' | undefined;
}

/** Options for {@link xAccelRedirect}. */
export type XAccelRedirectOptions = Settings &
  ({ mediaRoot: string; mediaUrl: string } | { remote: RemoteOptions });

const RULES: Rules<Settings> = {
  ...MEDIA_ROOT_RULES,
  mediaRoot: aFolder,
  mediaUrl: aUrlPath,
  ...X_ACCEL_RULES,
  remote: { expected: 'an object with "origins"', test: isRecord },
  server: oneOf('nginx', 'caddy'),
};

/**
 * Middleware that offloads the files in `mediaRoot` to nginx or Caddy with X-Accel-Redirect. Mount it on the app or
 * on one route. `npx koa-downloadview config nginx` prints the matching configuration.
 *
 * @example
 * ```ts
 * app.use(xAccelRedirect({ mediaRoot: '/var/www/files', mediaUrl: '/protected' }));
 * ```
 */
export function xAccelRedirect<State = DefaultState, Custom = DefaultContext>(
  options: XAccelRedirectOptions,
): PortableMiddleware<State, Custom> {
  checkSettings(options);
  const { mediaRoot, mediaUrl, remote, expires, buffering, limitRate } = options;
  const local = mediaRoot && mediaUrl ? localInterceptor({ ...options, mediaRoot, mediaUrl }) : undefined;
  const relay = remote && remoteInterceptor(remote, { expires, buffering, limitRate });

  return intercepting<State, Custom>({ checkFile: options.checkFile }, async (download) => {
    // The limit becomes a default of the download, so that it also holds if Node sends the file after all.
    // Otherwise a client could escape it by sending If-Match.
    if (limitRate !== undefined && mediaRoot && (await isInMediaRoot(download, mediaRoot))) {
      download.addDefaults({ limitRate });
    }
    // If only one of the two is set up, it gets every download, and logs why it leaves one to the app.
    const useRelay = relay && (!local || download.response.file.path === undefined);
    return useRelay ? relay(download) : local?.(download);
  });
}

/**
 * Applies {@link xAccelRedirect} to one view.
 *
 * @example
 * ```ts
 * const media = { mediaRoot: '/var/www/files', mediaUrl: '/protected' };
 * router.get('/files/*path', requireLogin, withXAccelRedirect(storageView(storage), media));
 * ```
 */
export function withXAccelRedirect<State = DefaultState, Custom = DefaultContext>(
  view: Middleware<State, Custom>,
  options: XAccelRedirectOptions,
): PortableMiddleware<State, Custom> {
  return decorate('withXAccelRedirect', view, xAccelRedirect<State, Custom>(options));
}

function checkSettings(options: Settings): void {
  checkOptions('xAccelRedirect', options, RULES);
  const { mediaRoot, mediaUrl, remote, server, limitRate } = options;
  // `mediaRoot` and `mediaUrl` go together, and can be left out only if there is `remote`.
  const isRemoteOnly = remote !== undefined && !mediaRoot && !mediaUrl;
  if (!isRemoteOnly) {
    if (!mediaRoot) throw missingOption('xAccelRedirect', 'mediaRoot', RULES.mediaRoot);
    if (!mediaUrl) throw missingOption('xAccelRedirect', 'mediaUrl', RULES.mediaUrl);
  }
  if (server === 'caddy' && (remote || limitRate)) {
    const name = remote ? 'remote' : 'limitRate';
    throw new TypeError(`xAccelRedirect: only nginx can do "${name}"; leave it out for Caddy`);
  }
}

function localInterceptor(settings: Settings & { mediaRoot: string; mediaUrl: string }): DownloadHandler {
  const { mediaUrl, expires, buffering, server } = settings;
  const find = mediaFinder(settings);

  return async (download) => {
    const found = await find(download);
    if (typeof found === 'string') return leaveToApp('xAccelRedirect', download, found);
    const { relative, info } = found;
    const url = urlBelow(mediaUrl, relative);
    const { options } = download;
    const { limitRate } = options;
    // Caddy 2.6.2 and 2.11.4 do not act on X-Accel-Limit-Rate.
    const caddyRefusal = server === 'caddy' ? rateRefusal(options) : undefined;
    const refusal = commonRefusal(options, info, url) ?? caddyRefusal;
    if (refusal) return leaveToApp('xAccelRedirect', download, refusal);

    const { headers } = download.ctx;
    const shown = represent(options, download.response.file.name, info);
    if (options.etag === undefined && shown.etag !== undefined && proxyWouldTrustOldEtag(headers)) {
      return leaveToApp('xAccelRedirect', download, "the client still holds the server's own ETag");
    }
    const validatedBy = xAccelValidatedBy(headers, options, shown);
    if (validatedBy === 'app' && proxyWouldAnswer412(headers)) {
      const reason = 'the server would compare If-Match with its own ETag, and answer 412';
      return leaveToApp('xAccelRedirect', download, reason);
    }
    if (validatedBy === 'app' && proxyWouldResumeBlindly(headers, options, shown)) {
      return leaveToApp('xAccelRedirect', download, BLIND_RESUME);
    }
    return new XAccelRedirectResponse(download.response, url, {
      expires,
      buffering,
      limitRate,
      info,
      validatedBy,
    });
  };
}
