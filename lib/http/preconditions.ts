import type { IncomingHttpHeaders } from 'node:http';
import { isStrong, isUsableDate, parseHttpDate, weaken, type Validators } from './validators.js';

/** Returns 304 or 412 if a precondition ends the request. They are checked in the order of RFC 9110, 13.2.2. */
export function checkPreconditions(
  method: string,
  headers: IncomingHttpHeaders,
  { etag, lastModified }: Validators,
): 304 | 412 | undefined {
  const { 'if-match': ifMatch, 'if-none-match': ifNoneMatch } = headers;
  const isRead = method === 'GET' || method === 'HEAD';

  if (ifMatch) {
    if (!listsTag(ifMatch, (tag) => isStrong(tag) && tag === etag)) return 412;
  } else if (modifiedSince(headers['if-unmodified-since'], lastModified) === true) {
    return 412;
  }

  if (ifNoneMatch) {
    if (listsTag(ifNoneMatch, (tag) => etag !== undefined && weaken(tag) === weaken(etag))) {
      return isRead ? 304 : 412;
    }
  } else if (isRead && modifiedSince(headers['if-modified-since'], lastModified) === false) {
    return 304;
  }
  return undefined;
}

/** Returns false if If-Range names another version. The client must then get the whole file (13.1.5). */
export function ifRangeHolds(headers: IncomingHttpHeaders, { etag, lastModified }: Validators): boolean {
  const condition = headers['if-range'];
  if (typeof condition !== 'string') return true;
  const date = parseHttpDate(condition);
  if (!date) return isStrong(etag) && condition === etag;
  return isUsableDate(lastModified) && seconds(lastModified) === seconds(date);
}

function listsTag(list: string, matches: (tag: string) => boolean): boolean {
  // The list is not split at commas, because an ETag may contain one.
  return list === '*' || (list.match(/(?:W\/)?"[^"]*"/g) ?? []).some(matches);
}

/** Returns `undefined` if either date is unknown, so that the condition is ignored. */
function modifiedSince(header: string | undefined, lastModified: Date | undefined): boolean | undefined {
  const date = parseHttpDate(header);
  return date && isUsableDate(lastModified) ? seconds(lastModified) > seconds(date) : undefined;
}

// A file's date has milliseconds, but an HTTP date does not.
function seconds(date: Date): number {
  return Math.floor(date.getTime() / 1000);
}
