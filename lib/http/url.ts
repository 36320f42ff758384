import { isRecord } from '../check-options.js';

/** Puts a path below a URL prefix, each segment percent-encoded. */
export function urlBelow(prefix: string, relative: string): string {
  return withTrailingSlash(prefix) + encodePath(relative);
}

function withTrailingSlash(path: string): string {
  return path.endsWith('/') ? path : `${path}/`;
}

export function withoutTrailingSlash(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : path;
}

/** Percent-encodes each segment of a path. */
export function encodePath(path: string): string {
  return /^[\w./-]*$/.test(path) ? path : encodeURIComponent(path).replaceAll('%2F', '/');
}

/** Decodes a segment as routers do: a malformed one stays as it is. */
export function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

/** Whether every % in a text begins an escape, and the escapes spell UTF-8. */
export function isDecodable(text: string): boolean {
  // Decoding changes any text that has a %, unless it fails.
  return !text.includes('%') || decodeSegment(text) !== text;
}

/** Percent-encodes only the characters that a header cannot hold, so that a signed URL stays valid. */
export function asciiUrl(url: string): string {
  return url.toWellFormed().replace(/[^\x21-\x7e]+/g, encodeURIComponent);
}

/** Parses an absolute http or https URL. Anything else gives `undefined`. */
export function parseHttpUrl(value: unknown, base?: URL): URL | undefined {
  // `instanceof URL` fails for a URL from another realm, as under Jest: https://github.com/jestjs/jest/issues/2549
  const text = isRecord(value) ? value.href : value;
  if (typeof text !== 'string' || !URL.canParse(text, base?.href)) return undefined;
  const url = new URL(text, base);
  return url.protocol === 'http:' || url.protocol === 'https:' ? url : undefined;
}
