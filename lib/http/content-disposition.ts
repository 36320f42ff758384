import { safeName, shorten, splitExtension } from './file-name.js';
import { decodeSegment } from './url.js';

// Browsers decode %41 and =?utf-8?...?= inside `filename`, and not all of them unescape a quote.
const NOT_LITERAL = /[^\x20-\x7e]+|["/\\]|%(?=[\da-f]{2})|(?<==)\?/gi;

// File systems allow 255 bytes, but clients need room for a suffix such as ".crdownload". Chromium saves names of
// up to 244 bytes, and wget keeps the extension up to about 236.
const MAX_SAVED_BYTES = 230;

const PLAIN = /^\w[\w.,() -]*$/;

/** The header for a download (RFC 6266). It is pure ASCII whatever the name holds. */
export function contentDisposition(type: 'attachment' | 'inline', filename: string | false): string {
  if (!filename) return type;
  if (filename.length <= MAX_SAVED_BYTES && PLAIN.test(filename)) return `${type}; filename="${filename}"`;
  const name = shorten(safeName(filename), MAX_SAVED_BYTES);
  if (name.search(NOT_LITERAL) === -1) return `${type}; filename="${name}"`;
  return `${type}; filename="${asciiFallback(name)}"; filename*=UTF-8''${encodeExtended(name)}`;
}

export function isInline(disposition: string): boolean {
  return !/^attachment\b/i.test(disposition);
}

function asciiFallback(name: string): string {
  const [stem, extension] = splitExtension(name);
  const readable = toAscii(stem).replace(/^[_ ]+/, '');
  return shorten((/[a-z\d]/i.test(readable) ? readable : 'download') + toAscii(extension), MAX_SAVED_BYTES);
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

/** The name that a browser would take, or false if there is none. */
export function filenameOf(disposition: string): string | false {
  const extended = /;\s*filename\*=utf-8''([^;\s]*)/i.exec(disposition)?.[1];
  if (extended !== undefined) return decodeSegment(extended);
  const [, quoted, bare] = /;\s*filename=(?:"((?:[^"\\]|\\.)*)"|([^;\s]+))/i.exec(disposition) ?? [];
  return quoted?.replace(/\\(.)/g, '$1') ?? bare ?? false;
}
