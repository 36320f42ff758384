/** The registered content codings (RFC 9110, 16.6.1), but for `identity`, which says that there is none. */
const REGISTERED = 'aes128gcm br compress dcb dcz deflate exi gzip pack200-gzip x-compress x-gzip zstd';
/** These are not registered, but a client that got such bytes with no label would take them for the file. */
const OTHER_COMPRESSIONS = 'bzip2 x-bzip2 lz4 lzma snappy x-snappy-framed xz';

const CODINGS = new Set(`${REGISTERED} ${OTHER_COMPRESSIONS}`.split(' '));

/**
 * The content codings that an origin's Content-Encoding names, in lower case and in their order.
 *
 * A store keeps whatever an uploader put in that header, which is often a charset (`UTF-8`), a mail encoding (`7bit`)
 * or the framing of the upload (`aws-chunked`). Clients such as `curl --compressed` refuse those, so they are dropped.
 */
export function contentCodingOf(value: string | undefined): string | undefined {
  if (value === undefined) return undefined;
  const names = value.split(',').map((name) => name.trim().toLowerCase());
  return names.filter((name) => CODINGS.has(name)).join(', ') || undefined;
}
