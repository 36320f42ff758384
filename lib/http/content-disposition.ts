import { posix } from 'node:path';

// No common file system stores a longer name, and nginx refuses about 4 KB of headers.
const MAX_NAME_BYTES = 255;

// Separators, control characters, and the direction overrides that can disguise an extension.
const UNSAFE = /[/\\\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

// Browsers decode %41 and =?utf-8?...?= inside `filename`, and not all of them unescape a quote.
const NOT_LITERAL = /[^\x20-\x7e]+|["/\\]|%(?=[\da-f]{2})|(?<==)\?/gi;

const PLAIN = /^\w[\w.,() -]{0,254}$/;

/** The header for a download (RFC 6266). It is pure ASCII whatever the name holds. */
export function contentDisposition(type: 'attachment' | 'inline', filename: string | false): string {
  if (!filename) return type;
  if (PLAIN.test(filename)) return `${type}; filename="${filename}"`;
  const name = shorten(safeName(filename), MAX_NAME_BYTES);
  if (name.search(NOT_LITERAL) === -1) return `${type}; filename="${name}"`;
  return `${type}; filename="${asciiFallback(name)}"; filename*=UTF-8''${encodeExtended(name)}`;
}

/** Makes any string fit to be one file name. */
export function safeName(name: string): string {
  return name.toWellFormed().replace(UNSAFE, '_');
}

/** Splits before the extension, keeping `.tar.gz` together. A long tail is no extension. */
function splitExtension(name: string): [stem: string, extension: string] {
  const extension = /(?<=[^/])\.tar\.\w{1,4}$/i.exec(name)?.[0] ?? posix.extname(name);
  if (extension.length > 16) return [name, ''];
  return [name.slice(0, name.length - extension.length), extension];
}

/** Fits a name into `maxBytes` of UTF-8 by cutting its stem, with `suffix` put before the extension. */
export function shorten(name: string, maxBytes: number, suffix = ''): string {
  const [stem, extension] = splitExtension(name);
  const room = Math.max(0, maxBytes - Buffer.byteLength(suffix + extension));
  if (Buffer.byteLength(stem) <= room) return stem + suffix + extension;
  const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(room));
  return stem.slice(0, read) + suffix + extension;
}

function asciiFallback(name: string): string {
  const [stem, extension] = splitExtension(name);
  const readable = toAscii(stem).replace(/^[_ ]+/, '');
  return shorten((/[a-z\d]/i.test(readable) ? readable : 'download') + toAscii(extension), MAX_NAME_BYTES);
}

function toAscii(text: string): string {
  return text.normalize('NFKD').replace(/\p{M}/gu, '').replace(NOT_LITERAL, '_');
}

// RFC 8187 allows fewer bare characters than encodeURIComponent leaves.
function encodeExtended(name: string): string {
  return encodeURIComponent(name).replace(
    /['()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}
