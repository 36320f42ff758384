import { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { ignore } from '../../errors.js';
import { nextTurn } from '../../timers.js';
import { BufferLender } from './buffer-pool.js';
import { HTTP2_WRITE_BYTES } from './http2-session.js';
import { isPlainResponse, type NodeResponse } from './plain-response.js';
import type { Reader } from '../../streams/reader.js';

/** After this many bytes, other requests get a turn. A source in memory would never wait by itself. */
const TURN_BYTES = 2 * 1024 * 1024;

/** A download's bytes as an ordinary Koa body. */
export class BodyStream extends Readable {
  /** How many bytes have been passed on. */
  bytesSent = 0;
  readonly #reader: Reader;
  readonly #onFailure: (error: unknown) => void;
  #first: Buffer | undefined;
  /** What is left of a chunk that was too large for one write. It may be in lent memory. */
  #rest: Buffer | undefined;
  #turnEnd = TURN_BYTES;
  /** The plain response that the stream was piped to first, for as long as that pipe stands. */
  #response: NodeResponse | undefined;
  #lender: BufferLender | undefined;

  /**
   * A failure goes to `onFailure`, which must close the connection. The `error` event alone is not enough:
   * Koa 2, Koa 3.0 and koa-compress 5 leave the client hanging (https://github.com/koajs/koa/pull/1889).
   */
  constructor(first: Buffer, reader: Reader, onFailure: (error: unknown) => void) {
    super();
    this.#first = first;
    this.#reader = reader;
    this.#onFailure = onFailure;
    this.on('error', ignore);
  }

  /** The pipe is an ordinary one. But while a plain response is its only consumer, the bytes go past it. */
  override pipe<Target extends NodeJS.WritableStream>(
    target: Target,
    options?: { end?: boolean | undefined },
  ): Target {
    const isUnread = this.#first !== undefined && this.readableFlowing === null;
    if (isUnread && isPlainResponse(target)) this.#response = target;
    return super.pipe(target, options);
  }

  override unpipe(target?: NodeJS.WritableStream): this {
    if (!target || target === this.#response) this.#response = undefined;
    return super.unpipe(target);
  }

  override _read(): void {
    const response = this.#soleConsumer();
    const next = response && this.#first ? this.#pump(response) : this.#next();
    next.then((chunk) => this.push(chunk ?? null)).catch(this.#onFailure);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#reader.close();
    this.#lender?.close();
    done(error);
  }

  /** The response, if nobody else listens to the stream, has paused it, or has changed what it gives. */
  #soleConsumer(): NodeResponse | undefined {
    const isUntouched = this.readableFlowing && this.readableLength === 0 && !this.readableEncoding;
    return isUntouched && this.listenerCount('data') === 1 ? this.#response : undefined;
  }

  /**
   * Writes straight to the socket, up to the end or to the first chunk that must pass through the stream, which it
   * returns. If the response is over early, a wait here never ends. Only this stream refers to it, so both are
   * garbage collected.
   */
  async #pump(res: NodeResponse): Promise<Buffer | undefined> {
    const lender = new BufferLender();
    this.#lender = lender;
    const maxBytes = res instanceof ServerResponse ? Infinity : HTTP2_WRITE_BYTES;
    for (;;) {
      const bytes = await this.#next(lender.lend, maxBytes);
      // A write after other code has ended the response would be an error.
      if (res.writableEnded) return never();
      if (!bytes || !this.#soleConsumer()) {
        const copy = bytes && Buffer.from(bytes);
        this.#rest &&= Buffer.from(this.#rest);
        lender.takeBack(0);
        return copy;
      }
      // An agent may start in the middle of a download. It must get neither lent memory nor the cache's bytes.
      const chunk = isPlainResponse(res) ? bytes : Buffer.from(bytes);
      if (lender.isLent) {
        const start = performance.now();
        if (!(await writeAndWait(res, chunk))) return never();
        if (!this.#rest) lender.takeBack(performance.now() - start);
      } else if (!res.write(chunk)) {
        // Node would start the write on the next tick. The kernel usually takes it at once, and no wait is needed.
        if (res instanceof ServerResponse) res.socket?.uncork();
        if (res.writableLength > 0 || !isConnected(res)) {
          await new Promise((resolve) => res.once('drain', resolve));
        }
      }
    }
  }

  async #next(lend?: () => Buffer, maxBytes = Infinity): Promise<Buffer | undefined> {
    const waiting = this.#first ?? this.#rest;
    this.#first = undefined;
    this.#rest = undefined;
    let chunk = waiting ?? (await this.#reader.read(lend));
    if (!chunk) return undefined;
    if (chunk.length > maxBytes) {
      this.#rest = chunk.subarray(maxBytes);
      chunk = chunk.subarray(0, maxBytes);
    }
    // No turn may come between the last byte and the end, or a client that has it all would seem to leave early.
    if (this.bytesSent >= this.#turnEnd) {
      this.#turnEnd = this.bytesSent + TURN_BYTES;
      await nextTurn();
    }
    this.bytesSent += chunk.length;
    return chunk;
  }
}

function never(): Promise<never> {
  return new Promise(ignore);
}

/** Resolves to whether the kernel has copied the chunk. */
function writeAndWait(res: NodeResponse, chunk: Buffer): Promise<boolean> {
  // A cancelled write also calls back, and not always with an error.
  return new Promise((resolve) => res.write(chunk, (error) => resolve(!error && isConnected(res))));
}

function isConnected(res: NodeResponse): boolean {
  // The session of a cancelled HTTP/2 stream lives on, and may still be sending a part of the chunk.
  const carrier = res instanceof ServerResponse ? res.socket : res.stream;
  return carrier !== null && !carrier.destroyed;
}
