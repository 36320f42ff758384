// The format of a folder link. Links outlive releases, so what is signed here must never change.
//
// A playlist or a report loads its neighbours by relative URLs, which drop the query. So the token is a segment of the
// path: `<expires>.<depth>.<signature>`. It signs the first `depth` segments, and any file below them may be asked for.
import { hasSignature, signatureOf, type Secret } from './signature.js';

const PLACEHOLDER = ':token';
const TOKEN = /^(\d{1,16})\.(\d{1,4})\.([\w-]{43})$/;
const ORIGIN_AND_PATH = /^(https?:\/\/(?:[\p{L}\w.-]+|\[[\da-f:.]+\])(?::\d+)?)?(\/.*)$/isu;

/** Replaces `:token` with a token that holds until `expiry`, in milliseconds since 1970. The result ends in a slash. */
export function signFolderUrl(given: string | URL, expiry: number, secret: Secret): string {
  const [, origin = '', path] = ORIGIN_AND_PATH.exec(String(given)) ?? [];
  if (path === undefined) refuse('must be a path that starts with a slash, or an http or https URL');
  if (/[?#]/.test(path)) refuse('must have no query or fragment; encode ? and # in a name');
  const written = path.slice(1).split('/');
  const tokenAt = written.indexOf(PLACEHOLDER);
  if (tokenAt === -1 || tokenAt !== written.lastIndexOf(PLACEHOLDER)) {
    refuse('must have one ":token" segment');
  }

  // As in `sign`, a percent sign that begins no escape stands for itself.
  const names = written.map((segment) => nameOf(segment.replace(/%(?![\da-f]{2})/gi, '%25')));
  if (!names.every((name) => name !== undefined)) {
    refuse('must have no empty, "." or ".." segment, no backslash or encoded slash, and no slash at its end');
  }
  if (names.slice(0, tokenAt).some((name) => TOKEN.test(name))) refuse('has a token already');

  // A date before 1970 is as expired as any other.
  const expires = String(Math.max(0, expiry));
  const token = `${expires}.${names.length}.${signatureOf(messageOf(expires, names, tokenAt), secret)}`;
  const segments = written.map((segment, at) => (at === tokenAt ? token : encodeSegment(segment)));
  return `${origin}/${segments.join('/')}/`;
}

/** The expiry of a request's path, or `undefined` unless it names a file in a folder that a secret has signed. */
export function folderExpiryOf(path: string, secrets: readonly Secret[]): number | undefined {
  const names = path.slice(1).split('/').map(nameOf);
  if (!names.every((name) => name !== undefined)) return undefined;

  const tokenAt = names.findIndex((name) => TOKEN.test(name));
  const [, expires, depth, signature] = TOKEN.exec(names[tokenAt] ?? '') ?? [];
  if (expires === undefined || signature === undefined) return undefined;
  const signed = names.slice(0, Number(depth));
  // The folder's own name is not in the folder. In S3 it may well be another object's key.
  const isBelow = depth === String(signed.length) && tokenAt < signed.length && signed.length < names.length;
  return isBelow && hasSignature(messageOf(expires, signed, tokenAt), signature, secrets)
    ? Number(expires)
    : undefined;
}

/** Decodes a segment. It gives `undefined` for one that a router or a file system could take for anything but a name. */
function nameOf(segment: string): string | undefined {
  try {
    const name = decodeURIComponent(segment);
    return /^\.{0,2}$|[/\\]/.test(name) || !name.isWellFormed() ? undefined : name;
  } catch {
    // After one malformed escape, a router leaves the whole parameter encoded, which would name another folder.
    return undefined;
  }
}

/** Encodes what a browser would, and keeps the escapes that are there. */
function encodeSegment(segment: string): string {
  return segment.replace(/%(?![\da-f]{2})|[^\w%!$&'()*+,.:;=@~-]+/gi, encodeURIComponent);
}

// The label differs from that of a file's link, so neither can stand in for the other.
function messageOf(expires: string, names: readonly string[], tokenAt: number): unknown[] {
  return ['koa-downloadview folder 1', expires, names.map((name, at) => (at === tokenAt ? null : name))];
}

function refuse(rule: string): never {
  throw new TypeError(`signFolder: "url" ${rule}`);
}
