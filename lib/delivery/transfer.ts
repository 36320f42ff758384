import { DownloadError, sourceError } from '../errors.js';
import type { DownloadFile, FileInfo } from '../files/download-file.js';
import type { Reader } from '../files/reader.js';
import { releaseAll } from '../files/release.js';
import type { DownloadResponse } from '../response/download-response.js';
import { applyDefaults, type DownloadOptions } from '../response/options.js';
import { Answer } from './answer.js';
import { cut, isGone } from './connection.js';
import { decide } from './decide.js';
import { clearBody, isBypassed, routeHeaders, type Context } from './koa-hooks.js';

/** One download on one request, from the moment that it becomes the body until the response is over. */
export class Transfer {
  readonly ctx: Context;
  /** Interceptors may swap it; it is still the same download. */
  response: DownloadResponse;
  /** Set once it is delivered. */
  answer: Answer | undefined;
  readonly #defaults: DownloadOptions;
  readonly #files: DownloadFile[];
  readonly #abort = new AbortController();
  #reader: Reader | undefined;
  #isWaiting = true;
  #isStopped = false;

  constructor(ctx: Context, response: DownloadResponse, defaults: DownloadOptions) {
    this.ctx = ctx;
    this.response = response;
    this.#defaults = defaults;
    this.#files = [response.file];
  }

  /** Whether delivery has yet to begin. */
  get isWaiting(): boolean {
    return this.#isWaiting;
  }

  /** The options in force, defaults included. */
  get options(): DownloadOptions {
    return applyDefaults(this.response.options, this.#defaults, routeHeaders(this.ctx));
  }

  /** Aborted when nobody wants the rest of the content. */
  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  continueAs(response: DownloadResponse): void {
    if (!this.#files.includes(response.file)) this.#files.push(response.file);
    this.response = response;
  }

  stat(): Promise<FileInfo> {
    return this.response.file.stat({ signal: this.signal });
  }

  /** Takes charge of an open source, so that every ending closes it. */
  hold(reader: Reader): Reader {
    this.#reader?.close();
    this.#reader = reader;
    if (this.#isStopped) reader.close();
    return reader;
  }

  /** Turns the download into HTTP. Throws if that fails before the first byte. */
  async deliver(): Promise<void> {
    const { ctx } = this;
    this.#isWaiting = false;
    clearBody(ctx);
    if (ctx.status >= 300 || isBypassed(ctx) || this.#hasLeft()) return;
    try {
      if (ctx.headerSent) {
        cut(ctx);
        throw new DownloadError('The headers were sent before the download was delivered', {
          code: 'HEADERS_SENT',
        });
      }
      const reply = await decide(this);
      if (!this.#hasLeft()) this.answer = new Answer(ctx, reply);
    } catch (error) {
      if (this.#isStopped) return;
      this.stop();
      throw sourceError(error);
    }
  }

  /** Handles a failure after the first byte, when it is too late for an error status. */
  breakOff(cause: unknown): void {
    if (this.#isStopped) return;
    const { ctx } = this;
    this.stop();
    // What has been written goes out first, so that the client sees a broken download and not a dead server.
    ctx.flushHeaders();
    setImmediate(cut, ctx);
    ctx.app.emit('error', Object.assign(sourceError(cause), { headerSent: true }), ctx);
  }

  /** Frees the source. Whatever it throws from now on is only the echo of that. */
  stop(whole = false): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    this.#reader?.close();
    if (!whole || this.answer?.isCarried === false) this.#abort.abort();
  }

  /** Called once, when the response is over and delivery has returned. */
  conclude(whole: boolean): void {
    this.stop(whole);
    void releaseAll(this.#files);
  }

  #hasLeft(): boolean {
    return this.#isStopped || !this.ctx.writable || isGone(this.ctx);
  }
}
