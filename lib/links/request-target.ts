// Reads the target of a request, for both kinds of link. A signature proves nothing if Koa then routes by another
// reading of the same text, so whatever the two could read differently is refused.

/** A request's path and query as they were sent, without the `?`. */
export interface Target {
  readonly path: string;
  readonly query: string;
}

// A target may name its host too. Koa would take the end of a malformed host, or a backslash, for a part of the path.
const ORIGIN = /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?(?=\/)/i;
const PATH_AND_QUERY = /^(\/[^?\\]*)(?:\?(.*))?$/s;
// No browser sends these bare. Koa would cut the target at a #, and trim the others from its end.
const CUT_OR_TRIMMED = /[#\x00-\x1f\xa0\ufeff]| $/;

/** Gives `undefined` for a target that Koa might read in another way. */
export function readTarget(target: string): Target | undefined {
  if (CUT_OR_TRIMMED.test(target)) return undefined;
  const [, path, query = ''] = PATH_AND_QUERY.exec(target.replace(ORIGIN, '')) ?? [];
  if (path === undefined) return undefined;
  // A space sends Koa to Node's legacy parser, which finds a host in `//user@host/path`.
  if (path.startsWith('//') && target.includes(' ')) return undefined;
  return { path, query };
}
