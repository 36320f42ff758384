// Decides how to answer a download. It does no I/O and knows nothing of Koa.
import type { IncomingHttpHeaders } from 'node:http';
import type { UrlOptions } from '../files/file-source.js';
import { SUGGESTED_NAME, type FileInfo } from '../files/file-info.js';
import { findField, type HeaderFields } from '../http/header-fields.js';
import { checkPreconditions, ifRangeHolds } from '../http/preconditions.js';
import { parseRange, type ByteRange } from '../http/range.js';
import type { Validators } from '../http/validators.js';
import type { ProxiedDownloadResponse } from './proxied-download-response.js';
import { headersOf, represent, urlOptionsOf, type Representation } from './representation.js';
import type { ResolvedOptions } from './resolve-options.js';
import {
  appChecksConditions,
  originWouldAnswerWrongly,
  proxyWouldAnswer412,
  proxyWouldMissAChange,
  type ConditionalRequest,
} from './who-answers.js';

export interface PlanRequest {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
  /** The status that the route has chosen. Only 200 can be conditional, partial or sent by another server. */
  readonly status: number;
  readonly now: number;
}

export interface PlanFile {
  readonly name: string;
  readonly info: FileInfo;
  readonly isSeekable: boolean;
  readonly hasPath: boolean;
  readonly hasUrl: boolean;
}

type Offload = Pick<ProxiedDownloadResponse, 'headers' | 'handOff' | 'validatesOwnEtag'>;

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
  const { redirectMaxAge } = options.given;
  const cacheControl = redirectMaxAge ? `private, max-age=${redirectMaxAge}` : 'private, no-store';
  const headers = { ...options.given.headers, 'Cache-Control': cacheControl };
  return { kind: 'redirect', status: 302, headers, url: urlOptionsOf(representation, options) };
}

function planOffload(request: PlanRequest, options: ResolvedOptions, file: PlanFile, offload: Offload): Plan {
  const isValidatedHere = appChecksConditions(offload, options.etag);
  const info = isValidatedHere ? file.info : withoutValidators(file.info);
  const representation = represent(options, file.name, info);
  const headers = headersOf(representation, options, request.now, offload.handOff.cacheControl);
  // With no ETag and no date there is nothing to compare, and the server may have its own.
  const canCompare = isValidatedHere && (representation.etag ?? representation.lastModified) !== undefined;
  const unmet = canCompare ? planUnmetCondition(request, representation, headers) : undefined;
  return (
    unmet ?? { kind: 'offload', status: 200, headers, offloadHeaders: withRate(offload.headers, options) }
  );
}

function withoutValidators({ contentType, encoding, [SUGGESTED_NAME]: name }: FileInfo): FileInfo {
  return { contentType, encoding, [SUGGESTED_NAME]: name };
}

// Whoever built the X-Accel-Redirect header may not have known the app's defaults.
function withRate(headers: HeaderFields, { limitRate }: ResolvedOptions): HeaderFields {
  const lacksRate =
    limitRate !== undefined &&
    findField(headers, 'x-accel-redirect') &&
    !findField(headers, 'x-accel-limit-rate');
  return lacksRate ? { ...headers, 'X-Accel-Limit-Rate': String(limitRate || 0) } : headers;
}

function shouldRedirect(
  request: PlanRequest,
  options: ResolvedOptions,
  file: PlanFile,
  representation: Representation,
): boolean {
  const { serveMethod = 'auto' } = options.given;
  // A URL that is signed for GET refuses HEAD, and no URL can enforce a bandwidth limit or send a sandbox.
  if (!file.hasUrl || request.method === 'HEAD' || request.status !== 200 || options.limitRate) return false;
  if (serveMethod === 'serve' || (serveMethod === 'auto' && (file.hasPath || representation.sandbox))) {
    return false;
  }
  // The server behind a local file's URL makes its own ETags, which the client got from there.
  return file.hasPath || !originWouldAnswerWrongly(request, representation, file.info);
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
  const size = isSeekable && status === 200 ? info.size : undefined;
  headers['Accept-Ranges'] = size === undefined ? 'none' : 'bytes';

  const unmet = status === 200 ? planUnmetCondition(request, representation, headers) : undefined;
  if (unmet) return unmet;
  if (request.method === 'HEAD') return { kind: 'head', status, headers, length: info.size };
  const ranges = size === undefined ? undefined : requestedRanges(request, representation, size);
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
  // A cache overwrites its stored headers with those of a 304, so the sandbox must be among them.
  return status && { kind: 'empty', status, headers: status === 304 ? headers : {} };
}

function requestedRanges(
  { method, headers }: PlanRequest,
  representation: Representation,
  size: number,
): ByteRange[] | undefined {
  if (headers.range === undefined || method !== 'GET' || !ifRangeHolds(headers, representation)) {
    return undefined;
  }
  const ranges = parseRange(headers.range, size);
  // Clients would apply the Content-Encoding to the whole multipart body.
  return representation.encoding && ranges && ranges.length > 1 ? undefined : ranges;
}

/** Only the tests of `plan` call this. The library asks the three questions of who-answers.ts by their names. */
export function mustAnswerLocally(
  request: ConditionalRequest,
  ours: Validators,
  theirs: Validators | 'hidden' | 'unreliable',
): boolean {
  if (theirs === 'hidden') return proxyWouldAnswer412(request.headers);
  if (theirs === 'unreliable') return proxyWouldMissAChange(request.headers);
  return originWouldAnswerWrongly(request, ours, theirs);
}
