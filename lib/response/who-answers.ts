// Who answers a conditional request when another server sends the file: that server, or the app.
//
// The other server has an ETag and a Last-Modified of its own, which may not be the ones that the client holds. The
// functions with "would" in their names recognise requests that it would answer wrongly. Those are neither offloaded
// nor redirected. The rest decides whether the app checks the conditions of a request that is offloaded.
import type { IncomingHttpHeaders } from 'node:http';
import { checkPreconditions, ifRangeHolds } from '../http/preconditions.js';
import type { Validators } from '../http/validators.js';

/** The request header by which the generated nginx and Caddy configs say that clients see the app's ETag. */
export const SHOWS_APP_ETAG = 'X-Download-Shows-ETag';

// nginx and Caddy write a date and a size in base 16 or 36. The ETag of a file on disk is longer.
const PROXY_ETAG = /"[0-9a-z-]{7,24}"/;

/**
 * Who checks the conditions of an offloaded request. `'app-if-tagged'` is for a response that an app's own interceptor
 * builds: that knows only the download's own options, and a header or a default may still bring an ETag.
 */
export type Validation = 'app' | 'server' | 'app-if-tagged';

export interface ConditionalRequest {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
}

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
 * For a client that still holds an ETag of the proxy's, although the proxy now shows the app's. The proxy would go on
 * answering 304 to it, also for another file of that size and second. Once Node has answered, the client has ours.
 */
export function proxyWouldTrustOldEtag(headers: IncomingHttpHeaders): boolean {
  if (headers[SHOWS_APP_ETAG.toLowerCase()] === undefined) return false;
  return ['if-none-match', 'if-match', 'if-range'].some((name) => PROXY_ETAG.test(String(headers[name])));
}

/**
 * For a resume of the version that the app has just seen on disk. A proxy compares If-Range with the app's headers, and
 * not with the file that it opens a moment later. If that has been replaced, the client would get a part of the new one.
 *
 * An ETag that the app has `given` is its promise that the file does not change, and is trusted.
 */
export function proxyWouldResumeBlindly(
  headers: IncomingHttpHeaders,
  given: Validators,
  shown: Validators,
): boolean {
  const isResume = headers.range !== undefined && headers['if-range'] !== undefined;
  const showsEtagOfFile = given.etag === undefined && shown.etag !== undefined;
  return isResume && showsEtagOfFile && ifRangeHolds(headers, shown);
}

/**
 * Who checks the conditions after `xAccelRedirect()`. `given` is what the app has said, and `shown` adds the file's.
 *
 * The app does wherever it can, because the proxy's ETag is the same for two files of one size and one second. But
 * unless its config restores our ETag, the proxy shows its own, and only the proxy can compare that one.
 */
export function xAccelValidatedBy(
  headers: IncomingHttpHeaders,
  given: Validators,
  shown: Validators,
): 'app' | 'server' {
  if (given.etag !== undefined) return 'app';
  if (shown.etag === undefined) return 'server';

  // What fails here may hold for the proxy. If it does not, the proxy answers 412 itself.
  const isRefusedHere = checkPreconditions('GET', headers, shown) === 412;
  if (isRefusedHere || headers['if-match'] === '*') return 'server';
  if (headers['if-match']) return 'app';
  // The proxy knows the file's date, but not one that the app has given.
  if (headers['if-unmodified-since']) return given.lastModified ? 'app' : 'server';
  // An If-None-Match that does not match here still reaches the proxy, which compares it with its own ETag.
  const hasOnlyDate = headers['if-modified-since'] && !headers['if-none-match'];
  return hasOnlyDate ? 'server' : 'app';
}

/** Whether the app answers 304 or 412 before the proxy sees the request. */
export function appChecksConditions(validation: Validation, appEtag: string | undefined): boolean {
  if (validation === 'app-if-tagged') return appEtag !== undefined;
  return validation === 'app';
}
