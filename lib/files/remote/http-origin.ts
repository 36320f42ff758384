import http, { type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { codeOf, FileNotFoundError } from '../../errors.js';
import type { HeaderFields } from '../../http/header-fields.js';
import { parseContentRange, rangeHeader, type ByteRange } from '../../http/range.js';
import { isRedirect } from '../../http/status.js';
import { parseHttpUrl } from '../../http/url.js';
import { parseHttpDate } from '../../http/validators.js';
import type { FileInfo } from '../download-file.js';
import { FileChangedError } from '../file-changed.js';
import { upstreamFailed } from './call.js';
import type { Fetched, Origin } from './remote-file.js';

const MAX_REDIRECTS = 5;

/** A file behind an http or https URL. Node's own client gives the bytes as they were sent; `fetch` inflates them. */
export class HttpOrigin implements Origin {
  /** Where the latest request ended, after redirects. */
  location: URL;
  readonly #url: URL;
  readonly #headers: HeaderFields;

  constructor(url: URL, headers: HeaderFields) {
    this.location = url;
    this.#url = url;
    this.#headers = headers;
  }

  /** Whether requests carry something of the app's, which nobody else could send in its place. */
  get hasCredentials(): boolean {
    return Object.keys(this.#headers).length > 0 || Boolean(this.location.username || this.location.password);
  }

  async probe(signal: AbortSignal): Promise<FileInfo> {
    const head = await this.#request('HEAD', {}, signal).catch((error: unknown) => {
      if (signal.aborted) throw error;
    });
    head?.resume();
    if (head && isTelling(head)) return infoOf(head);

    // Origins refuse HEAD in many ways: 405, 501, 403 on a URL signed for GET, 404 for want of a route.
    const response = await this.#request('GET', { range: 'bytes=0-0' }, signal);
    response.destroy();
    // Only an empty file has no first byte.
    return response.statusCode === 416 ? { size: 0 } : infoOf(checked(response));
  }

  async fetch(
    range: ByteRange | undefined,
    _etag: string | undefined,
    signal: AbortSignal,
  ): Promise<Fetched> {
    const body = await this.#request('GET', range ? { range: rangeHeader(range) } : {}, signal);
    if (range && body.statusCode === 416) throw new FileChangedError();
    const info = infoOf(checked(body));
    if (body.statusCode !== 206) return { info, range: undefined, body };
    const given = parseContentRange(body.headers['content-range']).range;
    if (!given) throw upstreamFailed('sent a range and did not say which');
    return { info, range: given, body };
  }

  async #request(method: string, extra: OutgoingHttpHeaders, signal: AbortSignal): Promise<IncomingMessage> {
    let url = this.#url;
    let own = this.#headers as OutgoingHttpHeaders;
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const headers = { 'accept-encoding': 'identity', ...own, ...extra };
      const response = await send(url, { method, headers, signal });
      this.location = url;
      if (!isRedirect(response.statusCode)) return response;
      response.destroy();
      const next = parseHttpUrl(response.headers.location, url);
      if (!next) throw upstreamFailed('redirected to no http or https URL');
      if (next.origin !== url.origin) own = {};
      url = next;
    }
    throw upstreamFailed(`redirected more than ${MAX_REDIRECTS} times`);
  }
}

function send(url: URL, options: http.RequestOptions): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    let isAnswered = false;
    const request = (url.protocol === 'https:' ? https : http).request(url, options, (response) => {
      isAnswered = true;
      resolve(response);
    });
    request.on('error', (error) => {
      // The origin closed an idle connection just as it was being used again.
      if (!isAnswered && request.reusedSocket && codeOf(error) === 'ECONNRESET') resolve(send(url, options));
      else reject(error);
    });
    request.end();
  });
}

// Some origins say 0 to every HEAD, and some give their size only with a range.
function isTelling({ statusCode, headers }: IncomingMessage): boolean {
  const length = headers['content-length'];
  return statusCode === 200 && (length === undefined ? headers['accept-ranges'] !== 'bytes' : length !== '0');
}

function checked(response: IncomingMessage): IncomingMessage {
  const status = response.statusCode ?? 0;
  if (status === 404 || status === 410) throw new FileNotFoundError();
  if (![200, 203, 206].includes(status)) throw upstreamFailed(`answered ${status}`);
  return response;
}

function infoOf({ statusCode, headers }: IncomingMessage): FileInfo {
  const length = headers['content-length'] === undefined ? undefined : Number(headers['content-length']);
  return {
    size: statusCode === 206 ? parseContentRange(headers['content-range']).size : length,
    etag: headers.etag,
    lastModified: parseHttpDate(headers['last-modified']),
    contentType: headers['content-type'],
    encoding: headers['content-encoding'] === 'identity' ? undefined : headers['content-encoding'],
  };
}
