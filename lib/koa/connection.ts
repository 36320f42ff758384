import { AsyncResource } from 'node:async_hooks';
import type { Http2ServerResponse, Http2Stream } from 'node:http2';
import { Socket } from 'node:net';
import onFinished from 'on-finished';
import { codeOf, ignore } from '../errors.js';
import type { Context } from './patches.js';

/** The pipelined responses that wait for each socket. They get no event of their own when it closes. */
const queued = new WeakMap<Socket, Set<() => void>>();

/**
 * Answers whether the client is still there. When in doubt, it is: under Lambda adapters and test injectors the
 * socket is only a stand-in, and `req.socket` becomes null when a route stops reading the request.
 */
export class Connection {
  readonly #ctx: Context;
  readonly #socket: Socket | undefined;
  readonly #stream: Http2Stream | undefined;
  /** The error with which we closed the connection. */
  #closedWith: Error | undefined;
  /** The reason for that, if the app has already been told. */
  #reported: Error | undefined;

  /** `onOver` is called once, when the response has been sent in full (`isWhole`) or never will be. */
  constructor(ctx: Context, onOver: (isWhole: boolean) => void) {
    const { req, res } = ctx;
    const socket: unknown = res.socket ?? req.socket;
    this.#ctx = ctx;
    this.#stream =
      req.httpVersionMajor >= 2 ? (res as unknown as Partial<Http2ServerResponse>).stream : undefined;
    this.#socket = !this.#stream && socket instanceof Socket ? socket : undefined;

    let isOver = false;
    const over = (hasFinished = res.writableEnded): void => {
      if (isOver) return;
      isOver = true;
      waiting?.delete(over);
      // Node also emits "finish" for a response whose last write was cancelled.
      onOver(hasFinished && !this.isGone);
    };
    const waiting = this.#socket && !res.socket ? queueOf(this.#socket).add(over) : undefined;
    if (this.#socket) onFinished(res, () => over());
    else if (this.#stream) whenStreamEnds(this.#stream, ctx.method, () => over());
    // Lambda adapters emit "finish" from inside `end()`, before `writableEnded` is set.
    else res.once('finish', () => over(true)).once('close', () => over());
    if (this.isGone || res.writableEnded) setImmediate(over);
  }

  /** Whether the client has disconnected, or we have closed the connection. */
  get isGone(): boolean {
    const { req, res } = this.#ctx;
    if (this.#closedWith) return true;
    if (this.#socket) return this.#socket.destroyed || Boolean(this.#socket.errored);
    if (!this.#stream) return res.destroyed && !res.writableEnded;
    // An HTTP/2 stream is also destroyed when all went well.
    const { aborted, rstCode, destroyed, writableFinished } = this.#stream;
    return aborted || rstCode > 0 || (destroyed && !writableFinished && req.method !== 'HEAD');
  }

  /** Whether an error says no more than that the connection has ended. */
  isDisconnect(error: Error): boolean {
    const code = codeOf(error);
    const isEcho = code === 'ERR_STREAM_PREMATURE_CLOSE' || code === 'ERR_STREAM_UNABLE_TO_PIPE';
    if (isEcho) return this.isGone || !this.#ctx.writable;
    return error === this.#closedWith || error === this.#socket?.errored || error === this.#reported;
  }

  /** Closes the connection so that no client can take what it has for a whole response. `reset` drops unsent data. */
  close(cause: Error, { reset = false, isReported = false } = {}): void {
    const { res } = this.#ctx;
    if (isReported) this.#reported = cause;
    const error = (this.#closedWith ??= new Error('The download was not completed', { cause }));
    if (!this.#socket) {
      // HTTP/2 says "no error" unless it is given one. Lambda adapters wait for these events, but never emit them.
      res.on('error', ignore).destroy(error);
      if (!this.#stream) for (const event of ['error', 'close']) res.emit(event, error);
      return;
    }
    try {
      // With neither a length nor chunks (HTTP/1.0, nginx's default), a normal close would mean "complete".
      if (reset || !(res.chunkedEncoding || res.hasHeader('Content-Length'))) res.socket?.resetAndDestroy();
    } catch {
      // Only a plain TCP socket can be reset.
    }
    res.destroy();
  }
}

// "close" alone would come too late, because it waits for a request body that the route may never read.
function whenStreamEnds(stream: Http2Stream, method: string, listener: () => void): void {
  const bound = AsyncResource.bind(listener);
  for (const event of method === 'HEAD' ? ['close'] : ['close', 'aborted', 'finish']) {
    stream.once(event, bound);
  }
}

function queueOf(socket: Socket): Set<() => void> {
  const known = queued.get(socket);
  if (known) return known;
  const listeners = new Set<() => void>();
  queued.set(socket, listeners);
  socket.once('close', () => listeners.forEach((listener) => listener()));
  return listeners;
}
