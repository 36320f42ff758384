import http, { type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { codeOf, FileNotFoundError } from '../../errors.js';
import { contentCodingOf } from '../../http/content-coding.js';
import { informativeType } from '../../http/content-type.js';
import type { HeaderFields } from '../../http/header-fields.js';
import { lengthOf, parseContentRange, rangeHeader, type ByteRange } from '../../http/range.js';
import { isRedirect } from '../../http/status.js';
import { parseHttpUrl } from '../../http/url.js';
import { parseHttpDate } from '../../http/validators.js';
import { SUGGESTED_NAME, type FileInfo } from '../file-info.js';
import { idOfAllowed, type AllowedAddresses } from './allowed-addresses.js';
import { guardedRequest } from './guarded-request.js';
import { harmlessType, suggestedName } from './origin-name.js';
import { upstreamFailed } from './origin-request.js';
import { RangeRefusedError, type Fetched, type Origin, type Probed } from './origin.js';

const MAX_REDIRECTS = 5;
/** Each vendor has its own prefix, such as `x-amz-meta-`, `x-oss-meta-` or Swift's `x-object-meta-`. */
const USER_METADATA = /^x-(?:[a-z\d]+-meta|bz-info)-/;

/** Every object that `S3Storage` saves has this header. It is only a random id, and the nginx config hides it. */
export const SAVE_ID_HEADER = 'x-amz-meta-save-id';

/** Some origins, such as GitHub's API, refuse a request that has none. */
export const USER_AGENT = 'koa-downloadview';

interface Naming {
  readonly name: string;
  /** Whether the origin's Content-Disposition or redirect may replace the name. */
  readonly mayRename: boolean;
}

/** A file behind an http or https URL. It uses `node:http`, because `fetch` would decompress encoded content. */
export class HttpOrigin implements Origin {
  readonly #url: URL;
  readonly #headers: HeaderFields;
  readonly #naming: Naming;
  readonly #allow: AllowedAddresses | undefined;

  constructor(url: URL, headers: HeaderFields, naming: Naming, allow: AllowedAddresses | undefined) {
    this.#naming = naming;
    this.#url = url;
    this.#headers = headers;
    this.#allow = allow;
  }

  get address(): string {
    const guard = this.#allow ? [idOfAllowed(this.#allow)] : [];
    return JSON.stringify([this.#url.href, this.#headers, ...guard]);
  }

  /** Whether nginx could fetch `url` in our place. It cannot if the request needs the app's credentials. */
  mayRelay(url: URL): boolean {
    // nginx would resolve the name again, and connect without asking `allow`.
    if (this.#allow) return false;
    return Object.keys(this.#headers).length === 0 && !url.username && !url.password;
  }

  async probe(signal: AbortSignal): Promise<Probed> {
    const head = await this.#request('HEAD', {}, signal).catch((error: unknown) => {
      if (signal.aborted || codeOf(error) === 'ADDRESS_REFUSED') throw error;
    });
    head?.response.resume();
    if (head && hasUsableLength(head.response)) return this.#probed(head.response, head.url);

    // Origins refuse HEAD in many ways: 405, 501, 404 for lack of a route, or 403 for a URL that is signed for GET
    // (as Swift 2.30 does). A GET for the first byte gives the same facts.
    const { response, url } = await this.#request('GET', { range: 'bytes=0-0' }, signal);
    response.destroy();
    if (response.statusCode !== 416) return this.#probed(checked(response), url);
    // Only an empty file has no first byte. The other headers describe the error.
    const { info, relay } = this.#probed(response, url);
    const name = info[SUGGESTED_NAME];
    const named = name && { [SUGGESTED_NAME]: name, contentType: harmlessType(undefined, name) };
    return { info: { size: 0, ...named }, relay };
  }

  #probed(response: IncomingMessage, location: URL): Probed {
    const hasMetadata = Object.keys(response.headers).some(isUserMetadata);
    return { info: infoOf(response, location, this.#naming), relay: { location, hasMetadata } };
  }

  async fetch(range: ByteRange | undefined, etag: string | undefined, signal: AbortSignal): Promise<Fetched> {
    const { response: body, url } = await this.#request(
      'GET',
      range ? { range: rangeHeader(range) } : {},
      signal,
    );
    if (range && body.statusCode === 416) throw new RangeRefusedError();
    if (range && mayBeWholeOrPart(checked(body))) {
      body.destroy();
      return this.fetch(undefined, etag, signal);
    }
    // Without a Range in the request, only a size can show that a 200 is not the whole file.
    const { size } = parseContentRange(body.headers['content-range']);
    if (!range && body.statusCode !== 206 && size === undefined) delete body.headers['content-range'];
    const info = infoOf(checked(body), url, this.#naming);
    if (!isPartial(body)) return { info, range: undefined, body };
    const given = parseContentRange(body.headers['content-range']).range;
    if (!given) throw upstreamFailed('sent a range and did not say which');
    return { info, range: given, body };
  }

  async #request(
    method: string,
    extra: OutgoingHttpHeaders,
    signal: AbortSignal,
  ): Promise<{ response: IncomingMessage; url: URL }> {
    let url = this.#url;
    let own = this.#headers as OutgoingHttpHeaders;
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const headers = { 'accept-encoding': 'identity', 'user-agent': USER_AGENT, ...own, ...extra };
      const response = await send(url, { method, headers, signal }, this.#allow);
      if (!isRedirect(response.statusCode)) return { response, url };
      response.destroy();
      const next = parseHttpUrl(encodeBytes(response.headers.location), url);
      if (!next) throw upstreamFailed('redirected to something other than an http or https URL');
      // The app's headers may hold credentials, which are not for another origin to see.
      if (next.origin !== url.origin) own = {};
      url = next;
    }
    throw upstreamFailed(`redirected more than ${MAX_REDIRECTS} times`);
  }
}

function send(
  url: URL,
  options: http.RequestOptions,
  allow: AllowedAddresses | undefined,
): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    let isAnswered = false;
    const client = url.protocol === 'https:' ? https : http;
    const request = allow ? guardedRequest(url, options, allow) : client.request(url, options);
    request.once('response', (response) => {
      isAnswered = true;
      resolve(response);
    });
    request.on('error', (error) => {
      // An origin may close an idle connection just as it is used again. Node keeps connections alive by default
      // (19 and later), and leaves the retry to us: https://github.com/nodejs/node/commit/8915b15f8c
      const wasStaleConnection = !isAnswered && request.reusedSocket && codeOf(error) === 'ECONNRESET';
      if (wasStaleConnection) resolve(send(url, options, allow));
      else reject(error);
    });
    request.end();
  });
}

// Some origins answer every HEAD with a length of 0, and some give the size only in a range response.
function hasUsableLength({ statusCode, headers }: IncomingMessage): boolean {
  if (statusCode !== 200) return false;
  const length = headers['content-length'];
  if (length !== undefined) return length !== '0';
  // If the origin has no ranges either, a second request would tell no more.
  return headers['accept-ranges'] !== 'bytes';
}

function checked(response: IncomingMessage): IncomingMessage {
  const status = response.statusCode ?? 0;
  if (status === 404 || status === 410) throw new FileNotFoundError();
  if (![200, 203, 206].includes(status)) throw upstreamFailed(`answered ${status}`);
  return response;
}

function isUserMetadata(header: string): boolean {
  return USER_METADATA.test(header) && header !== SAVE_ID_HEADER;
}

/** Whether Content-Range describes the body. Some origins, such as `rclone serve s3` 1.73, send a range with 200. */
function isPartial({ statusCode, headers }: IncomingMessage): boolean {
  if (statusCode === 206) return true;
  const { range } = parseContentRange(headers['content-range']);
  if (!range) return false;
  // An origin that repeats the range but sends the whole file gives itself away by its length.
  const length = headers['content-length'];
  return length === undefined || Number(length) === lengthOf(range);
}

/** A 200 with a Content-Range and no length may hold that range or the whole file, and nothing tells which. */
function mayBeWholeOrPart({ statusCode, headers }: IncomingMessage): boolean {
  return statusCode !== 206 && 'content-range' in headers && !('content-length' in headers);
}

function infoOf(response: IncomingMessage, location: URL, { name, mayRename }: Naming): FileInfo {
  const { headers } = response;
  const length = headers['content-length'] === undefined ? undefined : Number(headers['content-length']);
  const suggested = mayRename ? suggestedName(headers['content-disposition'], location) : undefined;
  return {
    size: isPartial(response) ? parseContentRange(headers['content-range']).size : length,
    etag: headers.etag,
    lastModified: parseHttpDate(headers['last-modified']),
    contentType: informativeType(harmlessType(headers['content-type'], suggested), suggested ?? name),
    encoding: contentCodingOf(headers['content-encoding']),
    ...(suggested && { [SUGGESTED_NAME]: suggested }),
  };
}

// As browsers do, this keeps the bytes that the origin sent. `URL` would encode each of them as UTF-8 again.
function encodeBytes(location: string | undefined): string | undefined {
  return location?.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
