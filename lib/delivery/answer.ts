import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { Readable, Stream } from 'node:stream';
import type { HeaderFields } from '../http/header-fields.js';
import { isRedirect } from '../http/status.js';
import { weaken } from '../http/validators.js';
import type { DownloadResult } from '../response/outcome.js';
import { BodyStream } from './body-stream.js';
import { clearBody, forbidCompression, type Context, type Watcher } from './koa-hooks.js';
import type { Reply } from './reply.js';

interface Change {
  readonly name: string;
  readonly before: OutgoingHttpHeader | undefined;
  readonly after: OutgoingHttpHeader;
}

/**
 * A reply on the response. Until its headers leave, middleware further out can still overrule it,
 * and then neither the file nor anything that describes it may go along.
 */
export class Answer implements Watcher {
  readonly reply: Reply;
  /** Whether other middleware has overruled it. */
  #isWithdrawn = false;
  readonly #ctx: Context;
  readonly #changes: Change[] = [];
  /** The body that holds the reply's bytes: its own, or a compressor's. */
  #carrier: unknown;

  /** Writes the reply. */
  constructor(ctx: Context, reply: Reply) {
    this.#ctx = ctx;
    this.reply = reply;
    this.#carrier = reply.body;
    this.#set(reply.headers);
    if (reply.handOff) {
      this.#set(reply.handOff);
      this.#guardHead(ctx.res);
    }
    if (ctx.status !== reply.status) ctx.status = reply.status;
    // koa-compress 5.1 would compress a range.
    if (reply.status === 206) forbidCompression(ctx);
    if (reply.length !== undefined) ctx.res.setHeader('Content-Length', reply.length);
    else ctx.res.removeHeader('Content-Length');
    if (reply.body === undefined) clearBody(ctx);
    else ctx.body = reply.body;
  }

  /** Whether the response still holds this reply's bytes, in whatever form. */
  get isCarried(): boolean {
    const { body } = this.reply;
    return (
      !this.#isWithdrawn &&
      (this.#ctx.body === this.#carrier || (body instanceof Readable && body.readableDidRead))
    );
  }

  /** How it ended, given whether the response left in full. */
  result(whole: boolean): DownloadResult {
    const { kind, status } = this.reply;
    if (kind === 'empty' || !this.isCarried || this.#ctx.method === 'HEAD') return 'skipped';
    if (!whole) return 'aborted';
    if (kind === 'content') return status === 206 ? 'partial' : 'completed';
    return kind === 'hand-off' ? 'offloaded' : 'redirected';
  }

  bytesSent(whole: boolean): number {
    const { body } = this.reply;
    if (!this.isCarried) return 0;
    if (body instanceof BodyStream) return body.bytesGiven;
    return whole && Buffer.isBuffer(body) ? body.length : 0;
  }

  bodyChanging(body: unknown): void {
    if (body === this.#carrier) return;
    if (this.reply.kind !== 'content') {
      // Koa itself sets null on a 304.
      if (this.reply.body !== undefined || body !== null) this.withdraw();
    } else if (body instanceof Stream && this.#isCompressed() && !this.#isWithdrawn) {
      this.#carrier = body;
      this.#disownRanges();
    }
  }

  statusChanged(status: number): void {
    if (status === this.reply.status) return;
    const { kind } = this.reply;
    if (kind === 'redirect' && isRedirect(status)) return;
    if (status === 304) this.#withdrawHandOff();
    else if (status >= 300 || kind === 'hand-off' || kind === 'redirect') this.withdraw();
  }

  /** Takes back the body and the headers, except those that other middleware has set since. */
  withdraw(): void {
    const ctx = this.#ctx;
    if (this.#isWithdrawn || ctx.headerSent) return;
    this.#withdrawHandOff();
    if (this.#carrier !== this.reply.body) ctx.res.removeHeader('Content-Encoding');
    for (const { name, before, after } of this.#changes.reverse()) {
      if (ctx.res.getHeader(name) !== after) continue;
      if (before === undefined) ctx.res.removeHeader(name);
      else ctx.res.setHeader(name, before);
    }
    const { body } = ctx;
    if (body === this.#carrier) {
      clearBody(ctx);
      ctx.res.removeHeader('Content-Length');
    } else if (body !== null && body !== undefined) {
      // Set again, so that Koa gives it a type now that the download's is gone.
      ctx.body = body;
    }
  }

  #withdrawHandOff(): void {
    const { res } = this.#ctx;
    if (res.headersSent) return;
    this.#isWithdrawn = true;
    for (const [name, value] of Object.entries(this.reply.handOff ?? {})) {
      // A Location that has changed is somebody's redirect.
      if (!/^location$/i.test(name) || res.getHeader(name) === value) res.removeHeader(name);
    }
  }

  #set(headers: HeaderFields): void {
    const { res } = this.#ctx;
    for (const name in headers) {
      const value = headers[name] ?? [];
      const before = res.getHeader(name);
      const isAdded = before !== undefined && /^set-cookie$/i.test(name);
      const after = isAdded
        ? [before, value].flat().map(String)
        : typeof value === 'string'
          ? value
          : [...value];
      res.setHeader(name, after);
      this.#changes.push({ name, before, after });
    }
  }

  // nginx and Caddy send the file whatever the status, and code that writes to `ctx.res` goes past Koa's setters.
  #guardHead(res: ServerResponse): void {
    const writeHead = res.writeHead.bind(res) as (...args: unknown[]) => ServerResponse;
    res.writeHead = (status: number, ...rest: unknown[]) => {
      this.statusChanged(status);
      return writeHead(status, ...rest);
    };
  }

  #isCompressed(): boolean {
    return (
      this.#ctx.res.hasHeader('Content-Encoding') &&
      !this.#changes.some(({ name }) => name === 'Content-Encoding')
    );
  }

  // These are no longer the bytes that a range would give, so no client may resume from them.
  #disownRanges(): void {
    const etag = this.#ctx.res.getHeader('ETag');
    this.#set(
      typeof etag === 'string'
        ? { 'Accept-Ranges': 'none', ETag: weaken(etag) }
        : { 'Accept-Ranges': 'none' },
    );
  }
}
