import { randomBytes } from 'node:crypto';
import { aString, checkValue } from '../check-options.js';
import { DownloadError } from '../errors.js';
import type { DownloadFile } from '../files/file-source.js';
import { MAX_NAME_BYTES, shorten } from '../http/file-name.js';
import { KeyedFile } from './keyed-file.js';

export const MAX_KEY_BYTES = 1024;

/** Says why a key is invalid. A file has only one valid key, so a permission check on the key cannot be bypassed. */
export function keyFault(key: string, maxBytes = MAX_KEY_BYTES): string | undefined {
  checkValue('Storage', 'key', key, aString);
  if (key === '') return 'is empty';
  if (key.includes('\0')) return 'holds a NUL';
  if (!key.isWellFormed()) return 'holds half of a surrogate pair';
  if (Buffer.byteLength(key) > maxBytes) return `is longer than ${maxBytes} bytes`;
  if (/^(?:[/\\]|[a-z]:[/\\])/i.test(key)) return 'is absolute';
  if (/(?:^|[/\\])\.\.(?:[/\\]|$)/.test(key)) return 'has a ".." segment';
  return /(?:^|\/)\.?(?:\/|$)/.test(key) ? 'has an empty or "." segment' : undefined;
}

/** Throws unless a key may be written to. */
export function checkKey(key: string, maxBytes?: number): void {
  const fault = keyFault(key, maxBytes);
  if (fault) throw invalidKey(fault);
}

export function invalidKey(fault: string, cause?: unknown): DownloadError {
  return new DownloadError(`The storage key ${fault}`, { code: 'INVALID_KEY', status: 400, cause });
}

export function nameOf(key: string): string {
  return key.slice(key.lastIndexOf('/') + 1);
}

/** Adds a suffix to a key that is taken. It is random, so that instances need no coordination. */
export function withSuffix(key: string): string {
  const name = nameOf(key);
  const folder = key.slice(0, -name.length);
  const room = Math.min(MAX_NAME_BYTES, MAX_KEY_BYTES - Buffer.byteLength(folder));
  const suffixed = folder + shorten(name, room, `_${randomBytes(5).toString('hex')}`);
  if (keyFault(suffixed)) throw invalidKey('is taken, and too long to get a suffix');
  return suffixed;
}

/** The file for a key that is not valid. */
export function missingFile(key: string): DownloadFile {
  return new KeyedFile(nameOf(key), () => undefined);
}
