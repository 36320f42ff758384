// Reads the target of a request, for both kinds of link. A signature proves nothing if Koa then routes by another
// reading of the same text, so whatever the two could read differently is refused.
import { decodeSegment, isDecodable } from '../http/url.js';

/** A request's path and query as they were sent, without the `?`. */
export interface Target {
  readonly path: string;
  readonly query: string;
}

// A target may name its host too. Koa would take the end of a malformed host, or a backslash, for a part of the path.
const ORIGIN = /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?(?=\/)/i;
const PATH_AND_QUERY = /^(\/[^?\\]*)(?:\?(.*))?$/s;
// No browser sends these bare. Koa would cut the target at a #, and trim a control character from its end.
const CUT_OR_TRIMMED = /[#\x00-\x1f]/;
// Lambda adapters may pass on a decoded path, with spaces in it. Koa would trim those from its end too.
const SPACE = /[ \xa0\ufeff]/;
const ESCAPE = /%[\da-f]{2}/i;
const BARE_PERCENT = /%(?![\da-f]{2})/i;
const MAX_PARTS_IF_MALFORMED = 256;

/** Gives `undefined` for a target that Koa might read in another way. */
export function readTarget(target: string): Target | undefined {
  if (CUT_OR_TRIMMED.test(target) || isCostlyToDecode(target)) return undefined;
  const [, path, query = ''] = PATH_AND_QUERY.exec(target.replace(ORIGIN, '')) ?? [];
  if (path === undefined || SPACE.test(path.slice(-1))) return undefined;

  // A host or a space sends Koa to Node's legacy parser, which adds escapes, and finds a host in `//user@host/path`.
  const hasSpace = SPACE.test(target);
  const isReparsed = hasSpace || !target.startsWith('/');
  if (hasSpace && path.startsWith('//')) return undefined;
  if (isDecodable(path)) return { path, query };
  return !isReparsed && readsTheSameUndecoded(path) ? { path, query } : undefined;
}

/**
 * After one malformed escape, a router leaves a whole parameter encoded. `a%20b/100%.txt` then names the folder
 * `a%20b`, although its segments decode to those of a link for the folder `a b`.
 */
function readsTheSameUndecoded(path: string): boolean {
  if (!ESCAPE.test(path)) return true;
  // A link may hold escapes that are not UTF-8, but `sign` has never left a bare %.
  if (BARE_PERCENT.test(path)) return false;
  const segments = path.split('/');
  return segments.every((segment) => decodeSegment(segment) === segment);
}

/** Each segment or pair that fails to decode costs an exception, and anyone can send thousands. */
function isCostlyToDecode(target: string): boolean {
  return !isDecodable(target) && target.split(/[/&=]/).length > MAX_PARTS_IF_MALFORMED;
}
