// The format of a signed link. Links outlive releases, so what is signed here must never change.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { decodeSegment, isDecodable, parseHttpUrl } from '../http/url.js';
import { inSignedOrder, readPairs, signedVersions, writePairs, type Pair } from './query.js';
import { readTarget, type Target } from './request-target.js';

export type Secret = string | Uint8Array;

/** `URL` can parse a path only against a base. This one is taken off again. */
const BASE = new URL('http://relative.invalid');
const ORIGIN = /^\s*https?:[/\\]*[^/\\?#]*/i;
/** Control characters, a space at the end, and a % that begins no escape. Each is to stand for itself. */
const DROPPED_OR_MISREAD = /[\x00-\x1f]| $|%(?![\da-f]{2})/gi;
const DOT_SEGMENT = /^(?:\.|%2e){1,2}$/i;
const SEGMENT_TAKEN_FOR_HOST = /^\/(?:\\|\/[/\\])/;

/** Adds an expiry, in milliseconds since 1970, and a signature. The result is encoded as a browser would send it. */
export function signUrl(given: string | URL, expiry: number, secret: Secret): string {
  const text = String(given);
  const url = parseWithoutLoss(text);
  if (url.searchParams.has('expires') || url.searchParams.has('signature')) {
    throw new TypeError('sign: the URL already has an "expires" or "signature" parameter');
  }
  if (!readTarget(url.pathname)) url.pathname = url.pathname.split('/').map(mendEscapes).join('/');

  // Traefik turns a bare ; into &.
  const pairs = readPairs(`${url.search.slice(1).replaceAll(';', '%3B')}&expires=${expiry}`);
  const signed = inSignedOrder(pairs);
  const signature = signatureOf(messageOf(segmentsOf(url.pathname), signed), secret);
  url.search = `${writePairs(signed)}&signature=${signature}`;
  if (!readTarget(url.pathname + url.search)) {
    throw new TypeError('sign: in a URL with so many parts, every escape must be UTF-8');
  }

  if (!text.startsWith('/')) return url.href;
  const isSchemeRelative = url.host !== BASE.host;
  return url.href.slice(isSchemeRelative ? url.protocol.length : BASE.origin.length);
}

/** `URL` tidies what it parses. A name may come from a client, and tidying it would make a link to another file. */
function parseWithoutLoss(text: string): URL {
  const [origin = ''] = ORIGIN.exec(text) ?? [];
  const encoded = origin + text.slice(origin.length).replace(DROPPED_OR_MISREAD, encodeURIComponent);
  const url = parseHttpUrl(encoded, text.startsWith('/') ? BASE : undefined);
  if (!url) {
    throw new TypeError('sign: "url" must be a path that starts with a slash, or an http or https URL');
  }
  const [beforeQuery = ''] = encoded.split(/[?#]/, 1);
  if (beforeQuery.split(/[/\\]/).some((segment) => DOT_SEGMENT.test(segment))) {
    throw new TypeError('sign: "url" must have no "." or ".." segment');
  }
  if (SEGMENT_TAKEN_FOR_HOST.test(encoded)) {
    throw new TypeError('sign: "url" must begin with one slash, or with two and a host');
  }
  return url;
}

/** A router takes a malformed segment literally. Spelled that way, it cannot keep its neighbours from being decoded. */
function mendEscapes(segment: string): string {
  return isDecodable(segment) ? segment : segment.replaceAll('%', '%25');
}

/** What a valid link says. */
export interface Link {
  /** In milliseconds since 1970. */
  readonly expiry: number;
  /** The pairs that were signed, in their signed order, and the signature. */
  readonly query: string;
}

/** Gives `undefined` unless one of the secrets has signed the target, apart from parameters that match `ignoreParams`. */
export function findLink(
  { path, query }: Target,
  secrets: readonly Secret[],
  ignoreParams: readonly string[],
): Link | undefined {
  const received = readPairs(query);
  const [signature, another] = received.filter(({ name }) => name === 'signature');
  if (!signature || another) return undefined;
  const others = received.filter((pair) => pair !== signature);
  const segments = segmentsOf(path);

  for (const pairs of signedVersions(others, ignoreParams)) {
    if (!hasSignature(messageOf(segments, pairs), signature.value, secrets)) continue;
    const expires = pairs.find(({ name }) => name === 'expires');
    return { expiry: Number(expires?.value), query: writePairs([...pairs, signature]) };
  }
  return undefined;
}

function segmentsOf(path: string): string[] {
  return path.split('/').map(decodeSegment);
}

// The decoded parts are signed, because browsers, proxies and mail programs differ in what they escape.
function messageOf(segments: readonly string[], pairs: readonly Pair[]): unknown[] {
  return ['koa-downloadview link 1', segments, pairs.map(({ name, value }) => [name, value])];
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
