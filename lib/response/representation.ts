// Describes a file to the client. What the app has said wins, then the file's own metadata, then its name.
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
  const contentType = options.exactType ?? chooseType(options.given, fileName, info);
  const disposition = options.exactDisposition ?? chooseDisposition(options, fileName, contentType);
  const needsSandbox = options.isSandboxEnabled && isInline(disposition) && canRunScript(contentType);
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
  if (lastModified) headers['Last-Modified'] = notInTheFuture(lastModified, now).toUTCString();
  return headers;
}

/**
 * A date in the future would hide every change until then (RFC 9110, 8.8.2.1). One second is allowed, because
 * OpenStack Swift 2.30 rounds its dates up, and a file that was just saved must keep the date that the store gave it.
 */
function notInTheFuture(date: Date, now: number): Date {
  return date.getTime() > now + 1000 ? new Date(now) : date;
}

/** Asks the file's own URL to answer with the same headers as we would. */
export function urlOptionsOf(representation: Representation, options: ResolvedOptions): UrlOptions {
  const { contentType, contentDisposition, encoding } = representation;
  const { urlExpiresIn, redirectMaxAge } = options.given;
  // A player keeps the URL that it was redirected to, and uses it again for every seek.
  const isPlayed = isInline(contentDisposition) && matchesType(contentType, ['audio/*', 'video/*']);
  const expiresIn = urlExpiresIn ?? (isPlayed ? MEDIA_EXPIRES_IN : URL_EXPIRES_IN);
  checkRedirectMaxAge('The download', redirectMaxAge, expiresIn);
  const cacheControl = options.urlCacheControl ?? PRIVATE;
  return { expiresIn, contentType, contentDisposition, contentEncoding: encoding, cacheControl };
}

function chooseDisposition(options: ResolvedOptions, fileName: string, contentType: string): string {
  const type = isAttachment(options, contentType) ? 'attachment' : 'inline';
  return contentDisposition(type, options.given.filename ?? fileName);
}

function isAttachment({ given, isAttachmentByDefault }: ResolvedOptions, contentType: string): boolean {
  if (given.attachment !== undefined) return given.attachment;
  if (given.inlineTypes) return !matchesType(contentType, given.inlineTypes);
  return isAttachmentByDefault;
}

function chooseType(options: SendOptions, fileName: string, info: FileInfo): string {
  const { contentType, contentTypes, charset } = options;
  const name = options.filename || fileName;
  const fromApp = contentType ?? typeFromMap(name, contentTypes) ?? typeFromMap(fileName, contentTypes);
  if (fromApp) return hasCharset(fromApp) ? fromApp : withCharset(fromApp, charset);
  // The file's own type may have come from an uploader or an origin, so it is checked.
  const fromFile = info.contentType && MEDIA_TYPE.test(info.contentType) ? info.contentType : undefined;
  return withCharset(fromFile ?? typeOfName(name) ?? typeOfName(fileName) ?? UNKNOWN_TYPE, charset);
}
