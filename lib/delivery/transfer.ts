import { DownloadError, sourceError } from '../errors.js';
import type { DownloadFile, FileInfo } from '../files/download-file.js';
import { readerClosed, type Reader } from '../files/reader.js';
import { releaseAll } from '../files/release.js';
import type { DownloadResponse } from '../response/download-response.js';
import { applyDefaults, type DownloadOptions } from '../response/options.js';
import type { DownloadOutcome, DownloadResult } from '../response/outcome.js';
import { announce, reportLate } from './announce.js';
import { Answer } from './answer.js';
import { BodyStream } from './body-stream.js';
import { cut, isGone, reset } from './connection.js';
import type { Content } from './content.js';
import { decide } from './decide.js';
import { watchIdle } from './idle.js';
import { clearBody, isBypassed, routeHeaders, type Context } from './koa-hooks.js';
import { SourceOptions } from './source-options.js';
import { throttled } from './throttle.js';

const IDLE_TIMEOUT_MS = 60_000;

/** One download on one request, from the moment that it becomes the body until the response is over. */
export class Transfer {
  readonly ctx: Context;
  /** Interceptors may swap it; it is still the same download. */
  response: DownloadResponse;
  /** Set once it is delivered. */
  answer: Answer | undefined;
  readonly #defaults: DownloadOptions;
  readonly #files: DownloadFile[];
  #onFinish: DownloadOptions['onFinish'];
  #abort: AbortController | undefined;
  #reader: Reader | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  /** Settled when delivery begins. Until then, middleware may still set headers that displace a default. */
  #inForce: DownloadOptions | undefined;
  #isStopped = false;
  /** Set if it ended in a way that the response does not show. */
  #ending: { result: DownloadResult; error?: Error } | undefined;

  constructor(ctx: Context, response: DownloadResponse, defaults: DownloadOptions) {
    this.ctx = ctx;
    this.response = response;
    this.#defaults = defaults;
    this.#files = [response.file];
    this.#onFinish = response.options.onFinish ?? defaults.onFinish;
  }

  /** Whether delivery has yet to begin. */
  get isWaiting(): boolean {
    return this.#inForce === undefined;
  }

  /** The options in force, defaults included. */
  get options(): DownloadOptions {
    return this.#inForce ?? applyDefaults(this.response.options, this.#defaults, routeHeaders(this.ctx));
  }

  /** Aborted when nobody wants the rest of the content. Made on demand: it costs as much as a small file. */
  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#isStopped) this.#abort.abort();
    return this.#abort.signal;
  }

  continueAs(response: DownloadResponse): void {
    if (!this.#files.includes(response.file)) this.#files.push(response.file);
    this.response = response;
    this.#onFinish = response.options.onFinish ?? this.#onFinish;
  }

  stat(): Promise<FileInfo> {
    return this.response.file.stat(new SourceOptions(this));
  }

  /** Opens content at the download's rate, and sees that every ending closes it. */
  async open(content: Content): Promise<Reader> {
    if (this.#isStopped) throw readerClosed();
    const { limitRate } = this.options;
    const source = await content.open();
    this.#reader?.close();
    this.#reader = limitRate ? throttled(source, limitRate) : source;
    if (this.#hasLeft()) this.#reader.close();
    return this.#reader;
  }

  /** Turns the download into HTTP. Throws if that fails before the first byte. */
  async deliver(): Promise<void> {
    const { ctx } = this;
    this.#inForce = this.options;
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
      if (this.#hasLeft()) return;
      this.answer = new Answer(ctx, reply);
      if (reply.kind === 'content') this.#watchClient();
    } catch (cause) {
      const error = sourceError(cause);
      if (this.fail(error)) throw error;
    }
  }

  /** Ends the download as failed. False if it had ended already, and the error is only the echo of that. */
  fail(error: unknown): boolean {
    if (this.#isStopped) {
      this.#ending ??= { result: 'aborted' };
      return false;
    }
    this.#ending = { result: 'failed', error: error instanceof Error ? error : sourceError(error) };
    this.stop();
    return true;
  }

  /** Handles a failure after the first byte, when it is too late for an error status. */
  breakOff(cause: unknown): void {
    if (this.#isStopped) return;
    const error = sourceError(cause);
    this.fail(error);
    // What has been written goes out first, so that the client sees a broken download and not a dead server.
    this.ctx.flushHeaders();
    setImmediate(cut, this.ctx);
    reportLate(this.ctx, error);
  }

  /** Frees the source. */
  stop(whole = false): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    clearInterval(this.#idleTimer);
    this.#reader?.close();
    if (!whole || this.answer?.isCarried === false) this.#abort?.abort();
  }

  /** Called once, when the response is over and delivery has returned. */
  conclude(whole: boolean): void {
    const { ctx } = this;
    const released = releaseAll(this.#files);
    const tell = (): void => announce(ctx, this.#outcome(whole), this.#onFinish);
    if (released) void released.catch((error: unknown) => reportLate(ctx, sourceError(error))).then(tell);
    else if (this.#onFinish ?? ctx.app.listenerCount('download') > 0) tell();
  }

  #outcome(whole: boolean): DownloadOutcome {
    const { ctx, response, answer } = this;
    const ending = this.#ending ?? { result: answer?.result(whole) ?? 'skipped' };
    return { response, status: ctx.status, bytesSent: answer?.bytesSent(whole) ?? 0, ...ending };
  }

  #watchClient(): void {
    const { idleTimeoutMs = IDLE_TIMEOUT_MS } = this.options;
    if (idleTimeoutMs === false) return;
    const body = this.answer?.reply.body;
    const bytesGiven = (): number => (body instanceof BodyStream ? body.bytesGiven : 0);
    this.#idleTimer = watchIdle(this.ctx.res, idleTimeoutMs, bytesGiven, () => {
      // Of another body's progress nothing is known.
      if (!this.answer?.isCarried) return;
      const error = new DownloadError(`The client took no bytes for ${idleTimeoutMs} ms`, {
        code: 'IDLE_TIMEOUT',
        status: 408,
      });
      this.#ending = { result: 'aborted', error };
      this.stop();
      reset(this.ctx);
    });
  }

  #hasLeft(): boolean {
    const hasLeft = this.#isStopped || !this.ctx.writable || isGone(this.ctx);
    if (hasLeft) this.#ending ??= { result: 'aborted' };
    return hasLeft;
  }
}
