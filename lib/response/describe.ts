import { URL_EXPIRES_IN, type DownloadFile, type FileInfo } from '../files/download-file.js';
import { contentDisposition } from '../http/content-disposition.js';
import {
  hasCharset,
  matchesType,
  MEDIA_TYPE,
  typeFromMap,
  typeOfName,
  withCharset,
} from '../http/content-type.js';
import { findField, type HeaderFields } from '../http/header-fields.js';
import { canRunScript, withSandbox } from '../http/sandbox.js';
import { ETAG, parseHttpDate, quoteEtag, type Validators } from '../http/validators.js';
import type { DownloadOptions, HeaderLookup } from './options.js';

const PRIVATE = 'private, no-cache';

/** What a client is told of a download, whoever sends its bytes. */
export interface Description extends Validators {
  readonly contentType: string;
  readonly contentDisposition: string;
  readonly encoding: string | undefined;
  /** Absent if the app has no wish of its own. */
  readonly cacheControl: string | undefined;
  /** The Content-Security-Policy, if the download needs a sandbox. */
  readonly policy: string | undefined;
  readonly headers: HeaderFields | undefined;
}

/** Settles each header: an option wins over a header that the app set, and that over what the file says. */
export function describe(
  file: DownloadFile,
  info: FileInfo,
  options: DownloadOptions,
  routeHeader: HeaderLookup,
): Description {
  const { headers, filename, attachment, inlineTypes } = options;
  const preset: HeaderLookup = headers
    ? (name) => findField(headers, name) ?? routeHeader(name)
    : routeHeader;

  const contentType =
    (options.contentType ? undefined : preset('content-type')) ?? chooseType(file, info, options);
  const isAttachment = attachment ?? !(inlineTypes && matchesType(contentType, inlineTypes));
  const disposition =
    (filename === undefined && attachment === undefined ? preset('content-disposition') : undefined) ??
    contentDisposition(isAttachment ? 'attachment' : 'inline', filename ?? file.name);
  const isSandboxed = options.sandbox !== false && isInline(disposition) && canRunScript(contentType);
  const etag = ownHeader('etag', options, routeHeader) ?? info.etag;

  return {
    contentType,
    contentDisposition: disposition,
    encoding: ownHeader('content-encoding', options, routeHeader) ?? info.encoding,
    cacheControl: options.cacheControl ?? preset('cache-control'),
    policy: isSandboxed ? withSandbox(preset('content-security-policy')) : undefined,
    etag: etag !== undefined && ETAG.test(etag) ? quoteEtag(etag) : undefined,
    lastModified: options.lastModified ?? parseHttpDate(preset('last-modified')) ?? info.lastModified,
    headers,
  };
}

/** The ETag or Content-Encoding that the app gives a download, by option or by header. */
export function ownHeader(
  name: 'etag' | 'content-encoding',
  options: DownloadOptions,
  routeHeader: HeaderLookup,
): string | undefined {
  return (
    (name === 'etag' ? options.etag : options.encoding) ??
    findField(options.headers, name) ??
    routeHeader(name)
  );
}

export function isInline(disposition: string): boolean {
  return !/^attachment\b/i.test(disposition);
}

/** A description as response headers. */
export function headersOf(
  description: Description,
  cacheControl = PRIVATE,
): Record<string, HeaderFields[string]> {
  const { encoding, policy, etag, lastModified } = description;
  const headers: Record<string, HeaderFields[string]> = { ...description.headers };
  headers['Content-Type'] = description.contentType;
  headers['Content-Disposition'] = description.contentDisposition;
  headers['Cache-Control'] = description.cacheControl ?? cacheControl;
  headers['X-Content-Type-Options'] = 'nosniff';
  if (encoding) headers['Content-Encoding'] = encoding;
  if (policy) headers['Content-Security-Policy'] = policy;
  if (etag) headers.ETag = etag;
  // A date in the future would hide every change until then (RFC 9110, 8.8.2.1).
  if (lastModified) {
    headers['Last-Modified'] = (
      lastModified.getTime() > Date.now() ? new Date() : lastModified
    ).toUTCString();
  }
  return headers;
}

/** The file's own URL, asked to answer as the description says. */
export async function urlOf(
  file: DownloadFile,
  description: Description,
  options: DownloadOptions,
): Promise<string | undefined> {
  return file.url?.({
    expiresIn: options.urlExpiresIn ?? URL_EXPIRES_IN,
    contentType: description.contentType,
    contentDisposition: description.contentDisposition,
    contentEncoding: description.encoding,
    cacheControl: description.cacheControl ?? PRIVATE,
  });
}

function chooseType(file: DownloadFile, info: FileInfo, options: DownloadOptions): string {
  const { contentType, contentTypes, charset } = options;
  const name = options.filename || file.name;
  const chosen =
    contentType ??
    (contentTypes && (typeFromMap(name, contentTypes) ?? typeFromMap(file.name, contentTypes)));
  if (chosen) return hasCharset(chosen) ? chosen : withCharset(chosen, charset);
  // The file's own type may have come from an uploader or an origin.
  const own = info.contentType && MEDIA_TYPE.test(info.contentType) ? info.contentType : undefined;
  return withCharset(own ?? typeOfName(name) ?? typeOfName(file.name) ?? 'application/octet-stream', charset);
}
