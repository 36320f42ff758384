import { decodeCharset } from './charset.js';
import { safeName, shorten, splitExtension } from './file-name.js';
import { decodeSegment } from './url.js';

// Browsers decode %41 and =?utf-8?...?= inside `filename`, and not all of them unescape a quote.
const NOT_LITERAL = /[^\x20-\x7e]+|["/\\]|%(?=[\da-f]{2})|(?<==)\?/gi;

// File systems allow 255 bytes, but clients need room for a suffix such as ".crdownload". Chromium saves names of
// up to 244 bytes, and wget keeps the extension up to about 236.
const MAX_SAVED_BYTES = 230;

/** A name that needs no escaping and no fallback. */
const PLAIN = /^\w[\w.,() -]*$/;

/** Captures a parameter's name, and its value either with quotes or without. */
const PARAMETER = /(?:^|;)\s*([^\s;=]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g;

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
  // A name in another script leaves only underscores, which would tell the user nothing.
  const asciiStem = /[a-z\d]/i.test(readable) ? readable : 'download';
  return shorten(asciiStem + toAscii(extension), MAX_SAVED_BYTES);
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

/** The name that a browser would take, or false if there is none. Like a browser, it accepts a malformed header. */
export function filenameOf(
  disposition: string,
  decodePlain = (name: string): string => name,
): string | false {
  const parameters = new Map<string, string>();
  for (const [, name = '', quoted, bare = ''] of disposition.matchAll(PARAMETER)) {
    const key = name.toLowerCase();
    const value = quoted === undefined ? bare.trim() : quoted.replace(/\\(.)/g, '$1');
    if (!parameters.has(key)) parameters.set(key, value);
  }
  const extended = decodeExtended(parameters.get('filename*'));
  if (extended) return extended;
  const plain = parameters.get('filename');
  if (plain) return decodePlain(plain);
  return false;
}

// RFC 8187 writes a value as charset'language'text. Older servers use other charsets than UTF-8.
function decodeExtended(value = ''): string | undefined {
  const [, charset, text = ''] = /^([^']+)'[^']*'(.*)/i.exec(value) ?? [];
  if (!charset) return undefined;
  if (charset.toLowerCase() === 'utf-8') return decodeSegment(text);
  const latin1 = text.replace(/%([\da-f]{2})/gi, (_escape, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  // A character beyond Latin-1 is no byte, so the value cannot be in the charset that it names.
  if (/[\u0100-\uffff]/.test(latin1)) return latin1;
  return decodeCharset(Buffer.from(latin1, 'latin1'), charset);
}
