import { DownloadResponse } from '../response/download-response.js';
import { mergeOptions, NO_OPTIONS, type DownloadOptions } from '../response/options.js';
import { isDisconnect, whenOver } from './connection.js';
import { clearAnswer, isAnswered, watch, watcherOf, type Context, type Watcher } from './koa-hooks.js';
import { Transfer } from './transfer.js';

/**
 * The mechanism that all of the library's middleware shares, one for each request. Each takes a turn;
 * the outermost delivers after its own.
 */
export class Exchange implements Watcher {
  readonly #ctx: Context;
  /** Every download that has been the body. Nearly always one. */
  readonly #transfers: Transfer[] = [];
  #current: Transfer | undefined;
  #defaults = NO_OPTIONS;
  #depth = 0;
  #isListening = false;
  /** Unset until the response is over. */
  #whole: boolean | undefined;

  static of(ctx: Context): Exchange {
    const known = watcherOf(ctx);
    return known instanceof Exchange ? known : new Exchange(ctx);
  }

  private constructor(ctx: Context) {
    this.#ctx = ctx;
    watch(ctx, this);
  }

  /** The download that is the body and would be delivered now. */
  get pending(): Transfer | undefined {
    const current = this.#current;
    return current?.isWaiting && current.response === this.#ctx.body ? current : undefined;
  }

  /** Runs one middleware's work. `defaults` hold for any download that is made meanwhile. */
  async turn(defaults: DownloadOptions, work: () => unknown): Promise<unknown> {
    const outer = this.#defaults;
    const isOutermost = this.#depth++ === 0;
    this.#defaults = mergeOptions(outer, defaults);
    try {
      const returned = await work();
      if (returned instanceof DownloadResponse) this.take(returned);
      if (isOutermost) await this.#deliverable()?.deliver();
      return returned instanceof DownloadResponse ? undefined : returned;
    } catch (error) {
      const isUnanswered =
        this.#current && !this.#current.answer && (this.pending ?? this.#ctx.body === undefined);
      if (isOutermost && isUnanswered) clearAnswer(this.#ctx);
      throw error;
    } finally {
      this.#defaults = outer;
      this.#depth--;
      this.#settle();
    }
  }

  /** Makes a download that a bare route returned the body, unless the request is already answered. */
  take(response: DownloadResponse): void {
    if (!isAnswered(this.#ctx)) this.#ctx.body = response;
    else if (!this.#transfers.some((transfer) => transfer.response.file === response.file)) {
      this.#begin(response);
    }
  }

  bodyChanging(body: unknown): void {
    const answer = this.#current?.answer;
    if (!(body instanceof DownloadResponse)) return answer?.bodyChanging(body);
    answer?.withdraw();
    const same = this.#transfers.find(({ isWaiting, response }) => isWaiting && response.file === body.file);
    same?.continueAs(body);
    this.#current = same ?? this.#begin(body);
  }

  statusChanged(status: number): void {
    this.#current?.answer?.statusChanged(status);
  }

  #deliverable(): Transfer | undefined {
    const { body } = this.#ctx;
    // One that was assigned before any of our middleware ran has not been seen yet.
    if (body instanceof DownloadResponse && !this.pending) {
      if (this.#ctx.type === 'application/octet-stream') this.#ctx.remove('Content-Type');
      this.bodyChanging(body);
    }
    return this.pending;
  }

  #begin(response: DownloadResponse): Transfer {
    const transfer = new Transfer(this.#ctx, response, this.#defaults);
    this.#transfers.push(transfer);
    this.expectDownload();
    if (this.#whole !== undefined) transfer.stop();
    return transfer;
  }

  /** From now on, the response's end is followed, and a client that leaves is no error. */
  expectDownload(): void {
    if (this.#isListening) return;
    const ctx = this.#ctx;
    this.#isListening = true;
    whenOver(ctx, (whole) => {
      this.#whole = whole;
      for (const transfer of this.#transfers) transfer.stop(whole);
      this.#settle();
    });
    const onerror = ctx.onerror.bind(ctx);
    ctx.onerror = (error: Error | null | undefined) => {
      // Koa calls this at the end of every response, with no error.
      if (error === null || error === undefined || isDisconnect(ctx, error)) return;
      this.#current?.answer?.withdraw();
      onerror(error);
    };
  }

  #settle(): void {
    if (this.#whole === undefined || this.#depth > 0) return;
    for (const transfer of this.#transfers.splice(0)) transfer.conclude(this.#whole);
  }
}
