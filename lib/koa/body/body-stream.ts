import { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { ignore } from '../../errors.js';
import { BufferLender } from './buffer-pool.js';
import { isPlainResponse } from './plain-response.js';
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
  #turnEnd = TURN_BYTES;
  /** Set while the bytes go straight to the socket. */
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

  /** Bypasses the stream's own buffering if the target is a plain response and nobody else wants the bytes. */
  override pipe<Target extends NodeJS.WritableStream>(
    target: Target,
    options?: { end?: boolean | undefined },
  ): Target {
    const isUnread = this.#first !== undefined && this.readableFlowing === null && !this.destroyed;
    const isDirect = isUnread && target instanceof ServerResponse && isPlainResponse(target);
    if (!isDirect) return super.pipe(target, options);
    if (options?.end !== false) this.once('end', () => target.end());
    this.#lender = new BufferLender();
    this.#pump(target, this.#lender).catch(this.#onFailure);
    return target;
  }

  override _read(): void {
    if (!this.#lender) {
      this.#next()
        .then((chunk) => this.push(chunk ?? null))
        .catch(this.#onFailure);
    }
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#reader.close();
    this.#lender?.close();
    done(error);
  }

  // If the client leaves, a wait here never ends. Only this stream refers to it, so both are garbage collected.
  async #pump(res: ServerResponse, lender: BufferLender): Promise<void> {
    for (;;) {
      const bytes = await this.#next(lender.lend);
      if (!bytes) break;
      // An agent may start in the middle of a download. It must get neither lent memory nor the cache's bytes.
      const chunk = isPlainResponse(res) ? bytes : Buffer.from(bytes);
      if (lender.isLent) {
        const start = performance.now();
        if (!(await writeAndWait(res, chunk))) return;
        lender.takeBack(performance.now() - start);
      } else if (!res.write(chunk)) {
        // Node would start the write on the next tick. The kernel usually takes it at once, and no wait is needed.
        res.socket?.uncork();
        if (res.writableLength > 0 || !isConnected(res))
          await new Promise((resolve) => res.once('drain', resolve));
      }
    }
    this.push(null);
    this.resume();
  }

  async #next(lend?: () => Buffer): Promise<Buffer | undefined> {
    let chunk = this.#first;
    this.#first = undefined;
    if (this.bytesSent >= this.#turnEnd) {
      this.#turnEnd = this.bytesSent + TURN_BYTES;
      await setImmediate();
    }
    chunk ??= await this.#reader.read(lend);
    this.bytesSent += chunk?.length ?? 0;
    return chunk;
  }
}

/** Resolves to whether the kernel has copied the chunk. */
function writeAndWait(res: ServerResponse, chunk: Buffer): Promise<boolean> {
  // A cancelled write also calls back, and not always with an error.
  return new Promise((resolve) => res.write(chunk, (error) => resolve(!error && isConnected(res))));
}

function isConnected({ socket }: ServerResponse): boolean {
  return socket !== null && !socket.destroyed;
}
