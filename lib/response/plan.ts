// Decides how to answer a download. It does no I/O and knows nothing of Koa.
import type { IncomingHttpHeaders } from 'node:http';
import type { UrlOptions } from '../files/file-source.js';
import { SUGGESTED_NAME, type FileInfo } from '../files/file-info.js';
import { findField, type HeaderFields } from '../http/header-fields.js';
import { checkPreconditions, ifRangeHolds } from '../http/preconditions.js';
import { parseRange, type ByteRange } from '../http/range.js';
import { isManifestOrStylesheet, isPageOrScript } from '../http/relative-urls.js';
import type { Validators } from '../http/validators.js';
import type { ProxiedDownloadResponse } from './proxied-download-response.js';
import { headersOf, represent, urlOptionsOf, type Representation } from './representation.js';
import { redirectCacheControl, type ResolvedOptions } from './resolve-options.js';
import { appChecksConditions, originWouldAnswerWrongly } from './who-answers.js';

const MIN_URL_SECONDS = 60;

export interface PlanRequest {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
  /** The status that the route has chosen. Only 200 can be conditional, partial or sent by another server. */
  readonly status: number;
  readonly now: number;
  /** When the folder link that the request came by expires, in milliseconds since 1970. */
  readonly folderLinkExpiry?: number | undefined;
}

export interface PlanFile {
  readonly name: string;
  readonly info: FileInfo;
  readonly isSeekable: boolean;
  readonly hasPath: boolean;
  readonly hasUrl: boolean;
  /** The ETag and date that the file's URL answers with, if they may differ from those in `info`. */
  readonly atUrl?: Validators | undefined;
}

type Offload = Pick<ProxiedDownloadResponse, 'headers' | 'handOff' | 'validation'>;

export type Plan = { readonly status: number; readonly headers: HeaderFields } & (
  | { readonly kind: 'empty' }
  | { readonly kind: 'head'; readonly length: number | undefined }
  | { readonly kind: 'redirect'; readonly url: UrlOptions }
  | { readonly kind: 'offload'; readonly offloadHeaders: HeaderFields }
  | { readonly kind: 'content'; readonly contentType: string; readonly ranges?: readonly ByteRange[] }
);

/** `offload` is what an interceptor asked for. It is given only for status 200, because proxies ignore any other. */
export function plan(
  request: PlanRequest,
  options: ResolvedOptions,
  file: PlanFile,
  offload?: Offload,
): Plan {
  if (offload) return planOffload(request, options, file, offload);
  const representation = represent(options, file.name, file.info);
  if (!shouldRedirect(request, options, file, representation)) {
    return planContent(request, options, file, representation);
  }
  const cacheControl = redirectCacheControl(options.given.redirectMaxAge);
  const headers = { ...options.given.headers, 'Cache-Control': cacheControl };
  return {
    kind: 'redirect',
    status: 302,
    headers,
    url: withinLink(urlOptionsOf(representation, options), request),
  };
}

/** A presigned URL must not outlive the folder link that led to it, but the client needs time to use it. */
function withinLink(url: UrlOptions, { folderLinkExpiry, now }: PlanRequest): UrlOptions {
  if (folderLinkExpiry === undefined || url.expiresIn === undefined) return url;
  const secondsLeft = Math.floor((folderLinkExpiry - now) / 1000);
  return { ...url, expiresIn: Math.min(url.expiresIn, Math.max(secondsLeft, MIN_URL_SECONDS)) };
}

function planOffload(request: PlanRequest, options: ResolvedOptions, file: PlanFile, offload: Offload): Plan {
  const isValidatedHere = appChecksConditions(offload.validation, options.etag);
  const info = isValidatedHere ? file.info : withoutEtagAndDate(file.info);
  const representation = represent(options, file.name, info);
  const headers = headersOf(representation, options, request.now, offload.handOff.cacheControl);
  // With no ETag and no date there is nothing to compare, and the server may have its own.
  const canCompare = isValidatedHere && (representation.etag ?? representation.lastModified) !== undefined;
  const unmet = canCompare ? planUnmetCondition(request, representation, headers) : undefined;
  if (unmet) return unmet;
  return { kind: 'offload', status: 200, headers, offloadHeaders: withRateHeader(offload.headers, options) };
}

function withoutEtagAndDate({ contentType, encoding, [SUGGESTED_NAME]: name }: FileInfo): FileInfo {
  return { contentType, encoding, [SUGGESTED_NAME]: name };
}

/**
 * An app's own interceptor may build X-Accel-Redirect without knowing of a default `limitRate`, so the header for that
 * is added here. One that the interceptor has set is left alone. To nginx, 0 means no limit.
 */
function withRateHeader(headers: HeaderFields, { limitRate }: ResolvedOptions): HeaderFields {
  if (limitRate === undefined) return headers;
  if (!findField(headers, 'x-accel-redirect') || findField(headers, 'x-accel-limit-rate')) return headers;
  return { ...headers, 'X-Accel-Limit-Rate': String(limitRate || 0) };
}

/** Whether the client is redirected, unless the conditions of its request stand against that. */
export function mayRedirect(
  request: PlanRequest,
  options: ResolvedOptions,
  file: PlanFile,
  representation = represent(options, file.name, file.info),
): boolean {
  const { serveMethod, limitRate } = options;
  if (serveMethod === 'serve' || !file.hasUrl || request.status !== 200) return false;
  // A URL that is signed for GET refuses HEAD.
  if (request.method === 'HEAD') return false;
  // No URL can enforce a bandwidth limit.
  if (limitRate) return false;
  // Unless the app insists, Node sends what is on its own disk, and what needs a sandbox, which no URL can send.
  if (serveMethod !== 'auto') return true;
  if (file.hasPath || representation.sandbox) return false;
  // It also sends what loads its neighbours. Outside a folder link, an app may want the bucket's origin for its pages.
  const names = [file.name, options.given.filename || ''];
  if (isManifestOrStylesheet(representation.contentType, names)) return false;
  return request.folderLinkExpiry === undefined || !isPageOrScript(representation.contentType, names);
}

function shouldRedirect(
  request: PlanRequest,
  options: ResolvedOptions,
  file: PlanFile,
  representation: Representation,
): boolean {
  if (!mayRedirect(request, options, file, representation)) return false;
  // The server behind a local file's URL makes its own ETags. The client got its ETag there, so that server compares.
  if (file.hasPath) return true;
  return !originWouldAnswerWrongly(request, representation, file.atUrl ?? file.info);
}

function planContent(
  request: PlanRequest,
  options: ResolvedOptions,
  { info, isSeekable }: PlanFile,
  representation: Representation,
): Plan {
  const { status } = request;
  const { contentType } = representation;
  const headers = headersOf(representation, options, request.now);
  const { size } = info;
  const acceptsRanges = isSeekable && status === 200 && size !== undefined;
  headers['Accept-Ranges'] = acceptsRanges ? 'bytes' : 'none';

  const unmet = status === 200 ? planUnmetCondition(request, representation, headers) : undefined;
  if (unmet) return unmet;
  if (request.method === 'HEAD') return { kind: 'head', status, headers, length: size };
  const ranges = acceptsRanges ? requestedRanges(request, representation, size) : undefined;
  if (!ranges) return { kind: 'content', status, headers, contentType };
  if (ranges.length > 0) return { kind: 'content', status: 206, headers, contentType, ranges };
  return { kind: 'empty', status: 416, headers: { 'Content-Range': `bytes */${String(size)}` } };
}

function planUnmetCondition(
  request: PlanRequest,
  validators: Validators,
  headers: HeaderFields,
): Plan | undefined {
  const status = checkPreconditions(request.method, request.headers, validators);
  if (status === undefined) return undefined;
  // A cache overwrites its stored headers with those of a 304, so the sandbox must be among them.
  return { kind: 'empty', status, headers: status === 304 ? headers : {} };
}

/** `undefined` means the whole file. An empty list means that no range can be satisfied. */
function requestedRanges(
  { method, headers }: PlanRequest,
  representation: Representation,
  size: number,
): ByteRange[] | undefined {
  if (headers.range === undefined || method !== 'GET' || !ifRangeHolds(headers, representation)) {
    return undefined;
  }
  const ranges = parseRange(headers.range, size);
  const isMultipart = ranges !== undefined && ranges.length > 1;
  // Clients would apply the Content-Encoding to the whole multipart body, so they get the whole file instead.
  if (isMultipart && representation.encoding) return undefined;
  return ranges;
}
