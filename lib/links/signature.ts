// The format of a signed link. Links outlive releases, so what is signed here must never change.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { decodeSegment, parseHttpUrl } from '../http/url.js';

export type Secret = string | Uint8Array;

/** `URL` can parse a path only against a base. This one is taken off again. */
const BASE = new URL('http://relative.invalid');

/** Adds an expiry, in milliseconds since 1970, and a signature. The result is encoded as a browser would send it. */
export function signUrl(given: string | URL, expiry: number, secret: Secret): string {
  // A % that begins no escape is taken literally.
  const text = String(given).replace(/%(?![\da-f]{2})/gi, '%25');
  const url = parseHttpUrl(text, text.startsWith('/') ? BASE : undefined);
  if (!url) {
    throw new TypeError('sign: "url" must be a path that starts with a slash, or an http or https URL');
  }
  if (url.searchParams.has('expires') || url.searchParams.has('signature')) {
    throw new TypeError('sign: the URL already has an "expires" or "signature" parameter');
  }
  url.search += `${url.search ? '&' : ''}expires=${expiry}`;
  url.search += `&signature=${signatureOf(messageOf(url.pathname, url.searchParams), secret)}`;
  if (!text.startsWith('/')) return url.href;
  const isSchemeRelative = url.host !== BASE.host;
  if (isSchemeRelative) return url.href.slice(url.protocol.length);
  const path = url.href.slice(BASE.origin.length);
  // A path that begins with two slashes would name a host. A browser removes the `/.` again.
  return path.startsWith('//') ? `/.${path}` : path;
}

/** The expiry of a request's target, or `undefined` unless one of the secrets has signed it. */
export function expiryOf(target: string, secrets: readonly Secret[]): number | undefined {
  // `URL` is not used, because it resolves dot segments and routers do not. No browser sends a bare # or \.
  const [, path, search] = /^(?:https?:\/\/[^/]*)?(\/[^?#\\]*)(\?[^#]*)$/.exec(target) ?? [];
  const query = new URLSearchParams(search);
  const [signature, ...others] = query.getAll('signature');
  if (path === undefined || signature === undefined || others.length > 0) return undefined;
  query.delete('signature');

  return hasSignature(messageOf(path, query), signature, secrets) ? Number(query.get('expires')) : undefined;
}

// The decoded parts are signed, because browsers, proxies and mail programs differ in what they escape.
function messageOf(path: string, query: URLSearchParams): unknown[] {
  return ['koa-downloadview link 1', path.split('/').map(decodeSegment), [...query]];
}

export function signatureOf(message: readonly unknown[], secret: Secret): string {
  return createHmac('sha256', secret).update(JSON.stringify(message)).digest('base64url');
}

/** Whether one of the secrets gives this signature. The comparison takes the same time wherever they differ. */
export function hasSignature(
  message: readonly unknown[],
  signature: string,
  secrets: readonly Secret[],
): boolean {
  const given = Buffer.from(signature);
  return secrets.some((secret) => {
    const expected = Buffer.from(signatureOf(message, secret));
    return given.length === expected.length && timingSafeEqual(given, expected);
  });
}
