// On Linux a name is any bytes. Node reads it as UTF-8 and puts U+FFFD for what is not, so the result names no file,
// and two folders can seem to be one. Here, each byte above 127 of such a name becomes a lone surrogate instead. The
// path is still a string that can be joined and compared, and no client can spell it: `resolveFile` refuses those.
import { isUtf8 } from 'node:buffer';

const SURROGATE_BASE = 0xdc00;
const HIGH_BYTE = /[\x80-\xff]/g;

/** The string for a path or a name that the file system has given. */
export function fromDisk(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').split('/').map(nameFromBytes).join('/');
}

/** What to give the file system for a path that may have come from `fromDisk`. */
export function toDisk(path: string): string | Buffer {
  if (path.isWellFormed()) return path;
  const bytes = Buffer.from(path.split('/').map(bytesOfName).join('/'), 'latin1');
  // Other lone surrogates are left to Node. As bytes, they could be a second spelling of somebody's folder.
  return fromDisk(bytes) === path ? bytes : path;
}

/** Whether Node may have replaced bytes of this path, so that it must be asked for again as a Buffer. */
export function mayBeMisread(path: string): boolean {
  return path.includes('\ufffd');
}

/** A name as valid text. The encoding of one that is not UTF-8 is unknown, so its bytes are written as in a URL. */
export function printableName(name: string): string {
  if (name.isWellFormed()) return name;
  // In Shift-JIS and GBK, a backslash can be the second byte of a character.
  const percentEncoded = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`;
  return bytesOfName(name).replace(/[\x80-\xff\\]/g, percentEncoded);
}

// These two hold bytes in a Latin-1 string, which has one character for each.
function nameFromBytes(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  return latin1.replace(HIGH_BYTE, (byte) => String.fromCharCode(SURROGATE_BASE + byte.charCodeAt(0)));
}

function bytesOfName(name: string): string {
  // Latin-1 keeps the low byte of each character, which for a surrogate is the byte that it stands for.
  return Buffer.from(name, name.isWellFormed() ? 'utf8' : 'latin1').toString('latin1');
}
