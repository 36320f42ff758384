// The headers of one download: how they are set, kept true while middleware works on the response, and taken back.
import type { ServerResponse } from 'node:http';
import { weaken } from '../http/validators.js';
import type { Plan } from '../response/plan.js';
import type { Payload } from './body/open-body.js';
import { exposeHeaders } from './cors.js';
import { HeaderChanges } from './header-changes.js';

export class DownloadHeaders {
  readonly #res: ServerResponse;
  readonly #plan: Plan;
  readonly #payload: Payload;
  readonly #changes: HeaderChanges;
  #isCompressed = false;

  constructor(res: ServerResponse, plan: Plan, payload: Payload) {
    this.#res = res;
    this.#plan = plan;
    this.#payload = payload;
    this.#changes = new HeaderChanges(res);
  }

  write(): void {
    const res = this.#res;
    const { length, headers, pointer } = this.#payload;
    this.#changes.set(this.#plan.headers);
    if (headers) this.#changes.set(headers);
    if (pointer) this.#changes.set(pointer);
    // The route may have set this for the file, but a status text is not encoded.
    if (this.#plan.status >= 400) res.removeHeader('Content-Encoding');
    exposeHeaders(res);
    if (length === undefined) this.removeLength();
    else res.setHeader('Content-Length', length);
  }

  get hasLifetime(): boolean {
    return this.#res.hasHeader('Cache-Control') || this.#res.hasHeader('Expires');
  }

  /** Whether middleware has added a Content-Encoding. */
  get hasNewEncoding(): boolean {
    return this.#res.hasHeader('Content-Encoding') && !('Content-Encoding' in this.#plan.headers);
  }

  /** Whether middleware has changed the target of our redirect. */
  get hasOtherLocation(): boolean {
    return this.#res.getHeader('Location') !== this.#payload.pointer?.Location;
  }

  /** The bytes have changed, so a range request would not continue them. Clients must not resume. */
  noteCompression(): void {
    this.#isCompressed = true;
    this.#changes.set({ 'Accept-Ranges': 'none' });
    const etag = this.#res.getHeader('ETag');
    if (typeof etag === 'string') this.#changes.set({ ETag: weaken(etag) });
  }

  /** Called as the headers leave. */
  finish(): void {
    const { kind, headers } = this.#plan;
    // CORS middleware may have set its headers late.
    exposeHeaders(this.#res);
    // Middleware such as @koa/etag 5 hashes the empty body of an offload, which would give all files one ETag.
    if (kind === 'offload' && !('ETag' in headers)) this.#res.removeHeader('ETag');
  }

  /** Takes back the headers, except those that other middleware has changed since. */
  takeBack(): void {
    this.removePointer();
    this.#changes.undo();
    if (this.#isCompressed) this.#res.removeHeader('Content-Encoding');
  }

  /** A 416 tells the client the file's size, also if an error formatter has written the rest of it. */
  keepSizeOf416(): void {
    const size = this.#plan.headers['Content-Range'];
    if (size && !this.#res.hasHeader('Content-Range')) this.#res.setHeader('Content-Range', size);
  }

  /** Removes the headers that lead to the file, even if other middleware has changed them. */
  removePointer(): void {
    const res = this.#res;
    for (const [name, value] of Object.entries(this.#payload.pointer ?? {})) {
      const isOtherRedirect = /^location$/i.test(name) && res.getHeader(name) !== value;
      if (!isOtherRedirect) res.removeHeader(name);
    }
  }

  removeLength(): void {
    // Once `removeHeader` has been called for it, Node no longer adds a Content-Length by itself.
    if (this.#res.hasHeader('Content-Length')) this.#res.removeHeader('Content-Length');
  }
}
