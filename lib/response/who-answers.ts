// Who answers a conditional request when another server sends the file: that server, or the app.
//
// The other server has an ETag and a Last-Modified of its own, which may not be the ones that the client holds. The
// functions with "would" in their names recognise requests that it would answer wrongly. Those are neither offloaded
// nor redirected. The last three decide whether the app checks the conditions of a request that is offloaded.
import type { IncomingHttpHeaders } from 'node:http';
import { checkPreconditions, ifRangeHolds } from '../http/preconditions.js';
import type { Validators } from '../http/validators.js';
import type { HandOffOptions, ProxiedDownloadResponse } from './proxied-download-response.js';

export interface ConditionalRequest {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
}

type ValidatedBy = NonNullable<HandOffOptions['validatedBy']>;

/** Whether {@link originWouldAnswerWrongly} depends on the origin's ETag and Last-Modified for this request. */
export function insistsOnVersion(headers: IncomingHttpHeaders): boolean {
  return Boolean(headers['if-range'] ?? headers['if-match'] ?? headers['if-unmodified-since']);
}

/** For a redirect or a relay to an origin, such as S3, whose ETag and Last-Modified are known. */
export function originWouldAnswerWrongly(
  { method, headers }: ConditionalRequest,
  fromApp: Validators,
  fromOrigin: Validators,
): boolean {
  // The origin may not know the ETag that the app gave out, and would then send the whole file again.
  const isClientUpToDate = checkPreconditions(method, headers, fromApp) === 304;
  const wouldOriginRefuse = checkPreconditions(method, headers, fromOrigin) === 412;
  // If-Range is not among the documented conditions of S3's GetObject, and the relay does not pass it on. An origin
  // that ignores it sends a part of the new version, which the client would append to a part of the old one.
  const resumesOtherVersion = headers.range !== undefined && !ifRangeHolds(headers, fromOrigin);
  return isClientUpToDate || wouldOriginRefuse || resumesOtherVersion;
}

/**
 * For X-Accel-Redirect with an ETag from the app. nginx 1.22.1 and Caddy 2.6.2 show that ETag to the client, but
 * compare If-Match with their own, and so answer 412. They also compare dates with the file's, not with the app's.
 */
export function proxyWouldAnswer412(headers: IncomingHttpHeaders): boolean {
  return Boolean(headers['if-match'] ?? headers['if-unmodified-since']);
}

/**
 * For a file on disk that has a placeholder date. nginx 1.22.1 and Caddy 2.6.2 and 2.11.4 make their ETag from the
 * date and the size alone, so no condition can tell two versions of the same size apart.
 */
export function proxyWouldMissAChange(headers: IncomingHttpHeaders): boolean {
  return Object.keys(headers).some((name) => name.startsWith('if-'));
}

/**
 * Who checks the conditions after X-Accel-Redirect, if the caller has not said. nginx 1.22.1 and Caddy 2.6.2 never
 * answer 304 to an ETag from the app, so the app does that. Without one, the proxy's own ETag serves.
 */
export function xAccelValidatedBy(appEtag: string | undefined): ValidatedBy {
  return appEtag === undefined ? 'server' : 'app';
}

/**
 * The same, for a response that an app's own interceptor builds. That response knows only the download's own
 * options, and a header or a default may still bring an ETag. So unless the caller has chosen, the decision stays
 * open until {@link appChecksConditions} sees all of the options.
 */
export function xAccelValidation(
  chosen: ValidatedBy | undefined,
  appEtag: string | undefined,
): { validatedBy: ValidatedBy; validatesOwnEtag: boolean } {
  if (chosen !== undefined) return { validatedBy: chosen, validatesOwnEtag: false };
  return { validatedBy: xAccelValidatedBy(appEtag), validatesOwnEtag: true };
}

/** The last word on an offloaded download: whether the app answers 304 or 412 before the proxy sees the request. */
export function appChecksConditions(
  { handOff, validatesOwnEtag }: Pick<ProxiedDownloadResponse, 'handOff' | 'validatesOwnEtag'>,
  appEtag: string | undefined,
): boolean {
  if (handOff.validatedBy !== 'server') return true;
  return validatesOwnEtag && xAccelValidatedBy(appEtag) === 'app';
}
