import { posix } from 'node:path';

/** No common file system stores a longer name, and nginx 1.22.1 by default refuses about 4 KB of headers. */
export const MAX_NAME_BYTES = 255;

// Separators, control characters, and the direction overrides that can disguise an extension.
const UNSAFE = /[/\\\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

/** Turns any string into a safe file name. */
export function safeName(name: string): string {
  return name.toWellFormed().replace(UNSAFE, '_');
}

/** Splits before the extension, keeping `.tar.gz` together. A long ending does not count as an extension. */
export function splitExtension(name: string): [stem: string, extension: string] {
  const extension = /(?<=[^/])\.tar\.\w{1,4}$/i.exec(name)?.[0] ?? posix.extname(name);
  if (extension.length > 16) return [name, ''];
  return [name.slice(0, name.length - extension.length), extension];
}

/** Fits a name into `maxBytes` of UTF-8 by shortening its stem, with `suffix` put before the extension. */
export function shorten(name: string, maxBytes: number, suffix = ''): string {
  const [stem, extension] = splitExtension(name);
  const room = Math.max(0, maxBytes - Buffer.byteLength(suffix + extension));
  if (Buffer.byteLength(stem) <= room) return stem + suffix + extension;
  const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(room));
  return stem.slice(0, read) + suffix + extension;
}
