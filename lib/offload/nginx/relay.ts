// The relay: nginx fetches a file from S3 or another origin, and passes it on to the client.
import { checkOptions, required, type Rules } from '../../check-options.js';
import { sourceError } from '../../errors.js';
import type { FileSource } from '../../files/file-source.js';
import type { FileInfo } from '../../files/file-info.js';
import { RemoteFile } from '../../files/remote/remote-file.js';
import { parseRange } from '../../http/range.js';
import { parseHttpUrl, withoutTrailingSlash } from '../../http/url.js';
import type { Download } from '../../koa/download.js';
import { DownloadResponse } from '../../response/download-response.js';
import { represent } from '../../response/representation.js';
import { originWouldAnswerWrongly } from '../../response/who-answers.js';
import { XAccelRedirectResponse, type XAccelOptions } from './x-accel-redirect-response.js';
import { aUrlPath, REMOTE_LOCATION, someOrigins } from '../addresses.js';
import type { DownloadHandler } from '../intercept-downloads.js';
import { commonRefusal, leaveToApp, type Refusal } from '../fallback.js';

/** Lets nginx fetch a file from S3 or a URL. The client never sees that URL, and no bytes pass through Node. */
export interface RemoteOptions {
  /** nginx's internal location for this. Default: `'/_remote'`, as in the generated config. */
  location?: string | undefined;
  /** The origins that nginx may fetch from, such as `['https://acme.s3.eu-west-1.amazonaws.com']`. */
  origins: readonly string[];
}

const RULES: Rules<RemoteOptions> = { location: aUrlPath, origins: required(someOrigins) };

// A presigned URL with a session token is long. The generated config has room for this much.
const MAX_TARGET_LENGTH = 8192;

/** @internal */
export function remoteInterceptor(remote: RemoteOptions, accel: XAccelOptions): DownloadHandler {
  checkOptions('xAccelRedirect: remote', remote, RULES);
  const location = withoutTrailingSlash(remote.location ?? REMOTE_LOCATION);
  const origins = remote.origins.map((origin) => new URL(origin).origin);

  /** The URL without its fragment, if nginx may fetch it. */
  function allowed(given: string | undefined): string | undefined {
    const url = parseHttpUrl(given);
    if (!url || !origins.includes(url.origin)) return undefined;
    return url.origin + url.pathname + url.search;
  }

  /** A built-in remote file may have a URL that is only for nginx. Any other source has just its public one. */
  async function urlToFetch(file: FileSource, expiresIn: number | undefined): Promise<string | undefined> {
    if (file instanceof RemoteFile) {
      const relayUrl = allowed(await file.relayUrl(expiresIn));
      if (relayUrl) return relayUrl;
    }
    return allowed(await file.url?.({ expiresIn }));
  }

  async function intercept(download: Download): Promise<DownloadResponse | undefined> {
    const { ctx, response } = download;
    const file: FileSource = response.file;
    if (ctx.method === 'HEAD') {
      return leaveToApp('xAccelRedirect', download, 'nginx would fetch the content to answer HEAD');
    }
    const expiresIn = download.options.given.urlExpiresIn;
    let url = await urlToFetch(file, expiresIn);
    if (!url) return leaveToApp('xAccelRedirect', download, 'it has no plain URL at one of remote.origins');
    const { info, relay } = await download.snapshot();
    // nginx follows no redirects, but the snapshot has seen where they lead.
    if (file instanceof RemoteFile && relay?.location) {
      url = allowed(await file.relayUrl(expiresIn, relay.location));
    }
    if (!url) return leaveToApp('xAccelRedirect', download, 'it redirects away from remote.origins');

    download.addDefaults({ limitRate: accel.limitRate });
    const { options } = download;
    const target = `${location}?${url}`;
    const refusal =
      commonRefusal(options, info, target, MAX_TARGET_LENGTH) ??
      requestRefusal(download, info) ??
      metadataRefusal(relay?.hasMetadata) ??
      (relay?.isArchived ? 'it is archived, and nginx would hide the reason' : undefined);
    if (refusal) {
      leaveToApp('xAccelRedirect', download, refusal);
      // A redirect would show the URL that `remote` is there to hide.
      return new DownloadResponse(file, { ...response.options, serveMethod: 'serve' });
    }
    const { limitRate } = options;
    // nginx 1.22.1 enforces a bandwidth limit on a remote file only while it buffers, so the limit wins.
    const buffering = limitRate && accel.buffering === false ? true : accel.buffering;
    return new XAccelRedirectResponse(response, target, {
      ...accel,
      limitRate,
      buffering,
      info,
      validatedBy: 'app',
    });
  }

  return (download) =>
    intercept(download).catch((error: unknown) => {
      throw sourceError(error);
    });
}

/** `proxy_hide_header` takes only a full name, so the config cannot hide a family such as `x-amz-meta-*`. */
function metadataRefusal(hasMetadata: boolean | undefined): Refusal | undefined {
  return hasMetadata ? "nginx would show the origin's metadata headers to the client" : undefined;
}

/** nginx passes the Range header on, and the origin's answer back. Only a simple request is sure to come out right. */
function requestRefusal({ ctx, options, response }: Download, info: FileInfo): Refusal | undefined {
  if (ctx.status !== 200) return `nginx would turn its status ${ctx.status} into 200`;
  const { range } = ctx.headers;
  if (range === undefined) return undefined;
  if (parseRange(range, info.size ?? 0)?.length !== 1) return 'it does not ask for exactly one range';
  // The client sees only the app's ETag and Last-Modified, so they stand for the origin's too.
  const shown = represent(options, response.file.name, info);
  if (originWouldAnswerWrongly(ctx, shown, shown)) return 'the origin would ignore its conditions';
  return undefined;
}
