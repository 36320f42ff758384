import type { OutgoingHttpHeaders } from 'node:http';
import { Readable, Stream } from 'node:stream';
import type { HeaderFields } from '../http/header-fields.js';
import { isRedirect } from '../http/status.js';
import { weaken } from '../http/validators.js';
import type { Plan } from '../response/plan.js';
import { BodyStream } from '../streams/body-stream.js';
import { exposeHeaders } from './cors.js';
import {
  beforeHeaders,
  bodyOf,
  clearBody,
  forbidCompression,
  setBody,
  type Context,
  type Watcher,
} from './patches.js';

/** What carrying out a plan has produced. */
export interface Payload {
  /** If there is no body, Koa sends the status text. */
  readonly body?: Buffer | Readable | '';
  readonly length?: number | undefined;
  /** Headers in addition to the plan's. */
  readonly headers?: HeaderFields | undefined;
  /** The headers that lead a reverse proxy or the client to the file. */
  readonly pointer?: HeaderFields;
}

/**
 * A download that has been written to the response. Until the headers are sent, outer middleware can still
 * overrule it. Then neither the file nor any header that describes it may be sent.
 */
export class Delivery implements Watcher {
  readonly plan: Plan;
  readonly #ctx: Context;
  readonly #payload: Payload;
  /** The headers as they were before, and those that we have set. */
  readonly #before: OutgoingHttpHeaders;
  readonly #written: HeaderFields[] = [];
  /** The body that holds our bytes: our own, or a compressor's. */
  #body: unknown;
  #isWithdrawn = false;

  constructor(ctx: Context, plan: Plan, payload: Payload) {
    const { res } = ctx;
    const { body, length, headers, pointer } = payload;
    this.plan = plan;
    this.#ctx = ctx;
    this.#payload = payload;
    this.#body = body;
    this.#before = res.getHeaders();
    this.#set(plan.headers);
    if (headers) this.#set(headers);
    if (pointer) this.#set(pointer);
    exposeHeaders(res);
    // nginx and Caddy send the file whatever the status is, and CORS middleware may set its headers late.
    if (pointer ?? ctx.req.headers.origin) {
      beforeHeaders(res, (status) => {
        if (pointer) this.statusChanged(status);
        if (!this.#isWithdrawn) exposeHeaders(res);
      });
    }
    if (res.statusCode !== plan.status) ctx.status = plan.status;
    if (plan.status === 206) forbidCompression(ctx);
    if (length !== undefined) res.setHeader('Content-Length', length);
    else if ('content-length' in this.#before) res.removeHeader('Content-Length');
    if (body !== undefined) setBody(ctx, body);
  }

  /** Whether the response still holds our bytes, in whatever form. */
  get isStillTheBody(): boolean {
    const { body } = this.#payload;
    return (
      !this.#isWithdrawn &&
      (bodyOf(this.#ctx) === this.#body || (body instanceof Readable && body.readableDidRead))
    );
  }

  bytesSent(isWhole: boolean): number {
    const { body } = this.#payload;
    if (!this.isStillTheBody) return 0;
    if (body instanceof BodyStream) return body.bytesSent;
    return isWhole && Buffer.isBuffer(body) ? body.length : 0;
  }

  bodyChanging(body: unknown): void {
    if (body === this.#body) return;
    if (this.plan.kind !== 'content') {
      // Koa itself sets null on a 304.
      if (this.#payload.body !== undefined || body !== null) this.withdraw();
    } else if (body instanceof Stream && this.#isCompressed() && !this.#isWithdrawn) {
      this.#body = body;
      // Middleware has changed the bytes, so a range request would not continue them. Clients must not resume.
      const etag = this.#ctx.res.getHeader('ETag');
      this.#set({ 'Accept-Ranges': 'none', ...(typeof etag === 'string' && { ETag: weaken(etag) }) });
    }
  }

  statusChanged(status: number): void {
    if (status === this.plan.status || (this.plan.kind === 'redirect' && isRedirect(status))) return;
    if (status === 304) this.#removePointer();
    else if (status >= 300 || this.#payload.pointer) this.withdraw();
  }

  /** Takes back the body and the headers, except those that other middleware has changed since. */
  withdraw(): void {
    const ctx = this.#ctx;
    if (this.#isWithdrawn || ctx.headerSent) return;
    this.#removePointer();
    if (this.#body !== this.#payload.body) ctx.res.removeHeader('Content-Encoding');
    for (const [name, value] of this.#written.flatMap((fields) => Object.entries(fields))) {
      if (String(ctx.res.getHeader(name)) !== String(value)) continue;
      const before = this.#before[name.toLowerCase()];
      if (before === undefined) ctx.res.removeHeader(name);
      else ctx.res.setHeader(name, before);
    }
    const { body } = ctx;
    if (body === this.#body) {
      clearBody(ctx);
      ctx.res.removeHeader('Content-Length');
    } else if (body !== null && body !== undefined) {
      // Setting it again makes Koa give it a type, now that the download's type is gone.
      ctx.body = body;
    }
  }

  #removePointer(): void {
    const { res } = this.#ctx;
    if (res.headersSent) return;
    this.#isWithdrawn = true;
    for (const [name, value] of Object.entries(this.#payload.pointer ?? {})) {
      // A Location that has changed belongs to somebody else's redirect.
      if (!/^location$/i.test(name) || res.getHeader(name) === value) res.removeHeader(name);
    }
  }

  #set(headers: HeaderFields): void {
    const { res } = this.#ctx;
    const cookies = this.#before['set-cookie'];
    let written = headers;
    for (const name in headers) {
      let value = headers[name] ?? [];
      if (cookies !== undefined && /^set-cookie$/i.test(name)) {
        value = [cookies, value].flat();
        written = { ...written, [name]: value };
      }
      res.setHeader(name, typeof value === 'string' ? value : [...value]);
    }
    this.#written.push(written);
  }

  #isCompressed(): boolean {
    return this.#ctx.res.hasHeader('Content-Encoding') && !('Content-Encoding' in this.plan.headers);
  }
}
