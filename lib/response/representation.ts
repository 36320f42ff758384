import { URL_EXPIRES_IN, type UrlOptions } from '../files/file-source.js';
import { SUGGESTED_NAME, type FileInfo } from '../files/file-info.js';
import { contentDisposition, isInline } from '../http/content-disposition.js';
import {
  hasCharset,
  matchesType,
  MEDIA_TYPE,
  typeFromMap,
  typeOfName,
  UNKNOWN_TYPE,
  withCharset,
} from '../http/content-type.js';
import type { HeaderFields } from '../http/header-fields.js';
import { canRunScript, withSandbox } from '../http/sandbox.js';
import { ETAG, quoteEtag, type Validators } from '../http/validators.js';
import { checkRedirectMaxAge, type SendOptions } from './options.js';
import type { ResolvedOptions } from './resolve-options.js';

const PRIVATE = 'private, no-cache';
const MEDIA_EXPIRES_IN = 6 * 3600;

/** What a client is told about a file, whoever sends its bytes (RFC 9110, 8). */
export interface Representation extends Validators {
  readonly contentType: string;
  readonly contentDisposition: string;
  readonly encoding: string | undefined;
  /** The Content-Security-Policy, if the download needs a sandbox. */
  readonly sandbox: string | undefined;
}

/** Fills in what the app has left open from the file's name and metadata. */
export function represent(options: ResolvedOptions, ownName: string, info: FileInfo): Representation {
  const fileName = info[SUGGESTED_NAME] ?? ownName;
  const { filename, attachment, inlineTypes, sandbox = true } = options.given;
  const contentType = options.exactType ?? chooseType(options.given, fileName, info);
  const isAttachment =
    attachment ?? (inlineTypes ? !matchesType(contentType, inlineTypes) : options.isAttachmentByDefault);
  const disposition =
    options.exactDisposition ??
    contentDisposition(isAttachment ? 'attachment' : 'inline', filename ?? fileName);
  const needsSandbox = sandbox && isInline(disposition) && canRunScript(contentType);
  const etag = options.etag ?? info.etag;

  return {
    contentType,
    contentDisposition: disposition,
    encoding: options.encoding ?? info.encoding,
    sandbox: needsSandbox ? withSandbox(options.policy) : undefined,
    etag: etag !== undefined && ETAG.test(etag) ? quoteEtag(etag) : undefined,
    lastModified: options.lastModified ?? info.lastModified,
  };
}

export function headersOf(
  { contentType, contentDisposition, encoding, sandbox, etag, lastModified }: Representation,
  options: ResolvedOptions,
  now: number,
  defaultCacheControl = PRIVATE,
): Record<string, HeaderFields[string]> {
  const headers: Record<string, HeaderFields[string]> = { ...options.given.headers };
  headers['Content-Type'] = contentType;
  headers['Content-Disposition'] = contentDisposition;
  headers['Cache-Control'] = options.cacheControl ?? defaultCacheControl;
  headers['X-Content-Type-Options'] = 'nosniff';
  if (encoding) headers['Content-Encoding'] = encoding;
  if (sandbox) headers['Content-Security-Policy'] = sandbox;
  if (etag) headers.ETag = etag;
  // A date in the future would hide every change until then (RFC 9110, 8.8.2.1). Swift only rounds up to a second.
  if (lastModified) {
    headers['Last-Modified'] = (
      lastModified.getTime() > now + 1000 ? new Date(now) : lastModified
    ).toUTCString();
  }
  return headers;
}

/** Asks the file's own URL to answer with the same headers as we would. */
export function urlOptionsOf(representation: Representation, options: ResolvedOptions): UrlOptions {
  const { contentType, contentDisposition, encoding } = representation;
  const { urlExpiresIn, redirectMaxAge } = options.given;
  // A player keeps the URL that it was redirected to, and uses it again for every seek.
  const isPlayed = isInline(contentDisposition) && matchesType(contentType, ['audio/*', 'video/*']);
  const expiresIn = urlExpiresIn ?? (isPlayed ? MEDIA_EXPIRES_IN : URL_EXPIRES_IN);
  checkRedirectMaxAge('The download', redirectMaxAge, expiresIn);
  const cacheControl =
    options.cacheControl ?? (redirectMaxAge ? `private, max-age=${redirectMaxAge}` : PRIVATE);
  return { expiresIn, contentType, contentDisposition, contentEncoding: encoding, cacheControl };
}

function chooseType(options: SendOptions, fileName: string, info: FileInfo): string {
  const { contentType, contentTypes, charset } = options;
  const name = options.filename || fileName;
  const chosen =
    contentType ?? (contentTypes && (typeFromMap(name, contentTypes) ?? typeFromMap(fileName, contentTypes)));
  if (chosen) return hasCharset(chosen) ? chosen : withCharset(chosen, charset);
  // The file's own type may have come from an uploader or an origin, so it is checked.
  const own = info.contentType && MEDIA_TYPE.test(info.contentType) ? info.contentType : undefined;
  return withCharset(own ?? typeOfName(name) ?? typeOfName(fileName) ?? UNKNOWN_TYPE, charset);
}
