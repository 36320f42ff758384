import mime from 'mime-types';
import { canRunScript } from './sandbox.js';

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const QUOTED = '"[\\x20\\x21\\x23-\\x5b\\x5d-\\x7e]*"';
// Browsers leave a list of codecs unquoted, as in `video/webm;codecs=vp8,opus`. A token has no slash, so nothing after
// such a comma can pass for a second type.
const TOKEN_LIST = `${TOKEN}(?: *, *${TOKEN})*`;

/** One media type with its parameters (RFC 9110, 8.3.1). A list is refused, because browsers would use its last item. */
export const MEDIA_TYPE = new RegExp(`^${TOKEN}/${TOKEN}(?: *; *${TOKEN}=(?:${TOKEN_LIST}|${QUOTED}))*;?$`);

export const UNKNOWN_TYPE = 'application/octet-stream';

const CHARSET = / *; *charset=(?:"[^"]*"|[^;]*)/i;

/** The extensions that mime-types 3.0 lacks, or for which it gives a type that browsers save instead of showing. */
const USUAL_TYPES = new Map([
  ['flac', 'audio/flac'],
  ['jfif', 'image/jpeg'],
  ['pjp', 'image/jpeg'],
  ['pjpeg', 'image/jpeg'],
  ['jsonl', 'application/jsonl'],
  ['ndjson', 'application/x-ndjson'],
  ['arrow', 'application/vnd.apache.arrow.file'],
  ['arrows', 'application/vnd.apache.arrow.stream'],
  ['avro', 'application/avro'],
  ['parquet', 'application/vnd.apache.parquet'],
  ['sqlite', 'application/vnd.sqlite3'],
  ['sqlite3', 'application/vnd.sqlite3'],
  ['lz', 'application/x-lzip'],
  ['lz4', 'application/x-lz4'],
  ['tbz2', 'application/x-bzip2'],
  ['tgz', 'application/gzip'],
  ['txz', 'application/x-xz'],
  ['tzst', 'application/zstd'],
  ['zst', 'application/zstd'],
]);

/** The type that a name's extension stands for. */
export function typeOfName(name: string): string | undefined {
  const dot = name.lastIndexOf('.');
  if (dot === -1) return undefined;
  const extension = name.slice(dot + 1).toLowerCase();
  return USUAL_TYPES.get(extension) ?? mime.types[extension];
}

/** Looks a name up in a map of extensions, written with or without their dot. The longest match wins. */
export function typeFromMap(
  name: string,
  types: Readonly<Record<string, string>> | undefined,
): string | undefined {
  if (!types) return undefined;
  const matches = Object.entries(types)
    .map(([extension, type]) => ({ ending: withLeadingDot(extension.toLowerCase()), type }))
    .filter(({ ending }) => name.toLowerCase().endsWith(ending));
  // If both `.log` and `log` are present, the later one wins, because it comes from the more specific options.
  return matches.sort((a, b) => a.ending.length - b.ending.length).at(-1)?.type;
}

function withLeadingDot(extension: string): string {
  return extension.startsWith('.') ? extension : `.${extension}`;
}

/** The type without its parameters, in lower case. */
export function essence(type: string): string {
  const end = type.indexOf(';');
  return (end === -1 ? type : type.slice(0, end)).trim().toLowerCase();
}

/** Whether a type is one of `patterns`, such as `application/pdf` or `image/*`. */
export function matchesType(type: string, patterns: readonly string[]): boolean {
  const bare = essence(type);
  const accepted = [bare, bare.replace(/\/.*/, '/*'), '*/*'];
  return patterns.some((pattern) => accepted.includes(pattern.toLowerCase()));
}

/** Stores say "octet-stream" when nobody gave a type. The name may know better, unless that would let a script run. */
export function informativeType(type: string | undefined, name: string): string | undefined {
  const isGeneric = /^(?:application|binary)\/octet-stream$/.test(essence(type ?? ''));
  return isGeneric && !canRunScript(typeOfName(name) ?? '') ? undefined : type;
}

export function hasCharset(type: string): boolean {
  return CHARSET.test(type);
}

/** Sets the charset of a text type. Without `charset`, an existing one is kept, and the default is UTF-8. */
export function withCharset(type: string, charset: string | false | undefined): string {
  if (charset === undefined) {
    const lacksCharset = !hasCharset(type) && mime.charset(type) !== false;
    return lacksCharset ? `${type}; charset=utf-8` : type;
  }
  const bare = type.replace(CHARSET, '');
  // XML declares its own encoding, so it gets a charset only if one is given.
  const isText = mime.charset(bare) !== false || /[/+](?:xml|json)$/.test(essence(bare));
  return charset && isText ? `${bare}; charset=${charset}` : bare;
}
