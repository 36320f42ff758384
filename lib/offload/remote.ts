import { checkOptions, required, type Rules } from '../check-options.js';
import { Exchange } from '../delivery/exchange.js';
import { routeHeaders, type Context } from '../delivery/koa-hooks.js';
import { sourceError } from '../errors.js';
import type { DownloadFile, FileInfo } from '../files/download-file.js';
import { HttpFile } from '../files/http-file.js';
import { ifRangeHolds } from '../http/preconditions.js';
import { parseRange } from '../http/range.js';
import { parseHttpUrl } from '../http/url.js';
import { describe } from '../response/describe.js';
import { DownloadResponse } from '../response/download-response.js';
import type { DownloadOptions } from '../response/options.js';
import { XAccelRedirectResponse, type XAccelOptions } from '../response/x-accel-redirect-response.js';
import { aUrlPath, REMOTE_LOCATION, someOrigins } from './addresses.js';
import type { Interceptor } from './intercept-downloads.js';
import { commonRefusal, leaveToApp, type Refusal } from './refusal.js';

/** Has nginx fetch a file itself: the client sees no storage URL, and Node carries no bytes. */
export interface RemoteOptions {
  /** nginx's internal location for this. Default: `'/_remote'`, as in the generated config. */
  location?: string | undefined;
  /** Where nginx may fetch from, such as `['https://acme.s3.eu-west-1.amazonaws.com']`. */
  origins: readonly string[];
}

const RULES: Rules<RemoteOptions> = { location: aUrlPath, origins: required(someOrigins) };

// A presigned URL with a session token is long. The generated config has room for this much.
const MAX_TARGET_LENGTH = 8192;

export function remoteInterceptor(
  remote: RemoteOptions,
  accel: XAccelOptions,
): Interceptor<unknown, unknown> {
  checkOptions('xAccelRedirect: remote', remote, RULES);
  const location = (remote.location ?? REMOTE_LOCATION).replace(/\/$/, '');
  const origins = remote.origins.map((origin) => new URL(origin).origin);

  /** The file's URL, if nginx may fetch it. */
  async function allowedUrl(file: DownloadFile, expiresIn: number | undefined): Promise<string | undefined> {
    const url = parseHttpUrl(file instanceof HttpFile ? file.relayUrl : await file.url?.({ expiresIn }));
    return url && origins.includes(url.origin) ? url.origin + url.pathname + url.search : undefined;
  }

  const intercept: Interceptor<unknown, unknown> = async (download, ctx, options) => {
    const { file } = download;
    let url = await allowedUrl(file, options.urlExpiresIn);
    if (!url) return leaveToApp('xAccelRedirect', file, 'it has no plain URL at one of remote.origins');
    const info = await file.stat({ signal: Exchange.of(ctx).pending?.signal });
    // nginx follows no redirects, and `stat()` has seen where they lead.
    if (file instanceof HttpFile) url = await allowedUrl(file, undefined);
    if (!url) return leaveToApp('xAccelRedirect', file, 'it redirects away from remote.origins');

    const target = `${location}?${url}`;
    const refusal =
      commonRefusal(ctx, options, info, target, MAX_TARGET_LENGTH) ??
      requestRefusal(ctx, file, info, options);
    const limitRate = options.limitRate ?? accel.limitRate;
    if (refusal) {
      leaveToApp('xAccelRedirect', file, refusal);
      // A redirect would show the URL that `remote` is there to hide.
      return new DownloadResponse(file, { ...download.options, limitRate, serveMethod: 'serve' });
    }
    // nginx keeps a rate only while it buffers.
    const buffering = limitRate && accel.buffering === false ? true : accel.buffering;
    return new XAccelRedirectResponse(download, target, {
      ...accel,
      limitRate,
      buffering,
      info,
      validatedBy: 'app',
    });
  };

  return async (...args) => {
    try {
      return await intercept(...args);
    } catch (error) {
      throw sourceError(error);
    }
  };
}

/** nginx passes the Range on, and the origin's answer back. Only a plain request is sure to come out right. */
function requestRefusal(
  ctx: Context,
  file: DownloadFile,
  info: FileInfo,
  options: DownloadOptions,
): Refusal | undefined {
  if (ctx.method === 'HEAD') return 'nginx would fetch the content to answer HEAD';
  if (ctx.status !== 200) return `nginx would turn its status ${ctx.status} into 200`;
  const { range } = ctx.headers;
  if (range === undefined) return undefined;
  if (parseRange(range, info.size ?? 0)?.length !== 1) return 'it asks for other than one range';
  const holds = ifRangeHolds(ctx.headers, describe(file, info, options, routeHeaders(ctx)));
  return holds ? undefined : 'it resumes another version, and S3 ignores If-Range';
}
