// RFC 6266 gives a plain `filename` no escapes, but many servers use them, and browsers decode them. This follows
// Chromium, except that a word that cannot be decoded stays as it is.
import { decodeCharset } from './charset.js';
import { safeName } from './file-name.js';
import { decodeSegment } from './url.js';

/** Captures the charset, the encoding and the text of an encoded word (RFC 2047). */
const ENCODED_WORD = /^=\?([^?]+)\?([bq])\?([^?]*)\?=$/i;

/** Decodes percent escapes and encoded words. No escape becomes a separator or a control character. */
export function decodeFilename(filename: string): string {
  return filename.replace(/([^ \t]+)([ \t]*)/g, (_match, word: string, space: string) => {
    const decoded = decodeWord(word);
    // The space after an encoded word only separates it from the next.
    return decoded === undefined ? decodePercents(word) + space : safeName(decoded);
  });
}

function decodePercents(word: string): string {
  // A server that sends other characters than ASCII has not escaped the word.
  if (/[^\x20-\x7e]/.test(word)) return word;
  return word.replace(/(?:%[\da-f]{2})+/gi, (escapes) => safeName(decodeSegment(escapes)));
}

function decodeWord(word: string): string | undefined {
  const [, charset, encoding = '', text = ''] = ENCODED_WORD.exec(word) ?? [];
  if (!charset) return undefined;
  const bytes = encoding.toLowerCase() === 'b' ? Buffer.from(text, 'base64') : quotedBytes(text);
  return decodeCharset(bytes, charset);
}

function quotedBytes(text: string): Buffer {
  const latin1 = text
    .replaceAll('_', ' ')
    .replace(/=([\da-f]{2})/gi, (_escape, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.from(latin1, 'latin1');
}
