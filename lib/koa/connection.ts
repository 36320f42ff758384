// Says whether the client is still there, and when the response is over. When in doubt, the client is there: under
// Lambda adapters and test injectors the socket is only a stand-in, and `req.socket` becomes null when a route stops
// reading the request.
import { AsyncResource } from 'node:async_hooks';
import { errorMonitor, type EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse, Http2Stream } from 'node:http2';
import { Socket } from 'node:net';
import onFinished from 'on-finished';
import { codeOf, ignore } from '../errors.js';
import { nextTurn } from '../timers.js';
import type { Context } from './context.js';
import { resetConnection } from './socket-internals.js';

/** The pipelined responses that wait for each socket. They get no event of their own when it closes. */
const queued = new WeakMap<Socket, Set<() => void>>();

export class Connection {
  readonly #ctx: Context;
  readonly #onOver: (wasSentInFull: boolean) => void;
  /** HTTP/1 has a socket, and HTTP/2 has a stream. An adapter has neither. */
  readonly #socket: Socket | undefined;
  readonly #stream: Http2Stream | undefined;
  #state: 'open' | 'sent in full' | 'broken' = 'open';
  /** The error with which we closed the connection. */
  #closedWith: Error | undefined;
  /** The reason for that, if the app has already been told. */
  #reported: Error | undefined;
  /** The error with which a piped body failed while the client was still there. */
  #bodyError: Error | undefined;

  /** `onOver` is called once, when the response has been sent in full or never will be. */
  constructor(ctx: Context, onOver: (wasSentInFull: boolean) => void) {
    const { req, res } = ctx;
    this.#ctx = ctx;
    this.#onOver = onOver;
    if (req.httpVersionMajor >= 2) this.#stream = (res as unknown as Partial<Http2ServerResponse>).stream;
    const socket: unknown = res.socket ?? req.socket;
    if (!this.#stream && socket instanceof Socket) this.#socket = socket;

    if (this.#socket) this.#watchSocket(this.#socket);
    else if (this.#stream) this.#watchStream(this.#stream);
    else this.#watchAdapter();
    res.on('pipe', (body: EventEmitter) => this.#watchBody(body));
    if (this.isGone || res.writableEnded) void nextTurn().then(() => this.#over());
  }

  get state(): 'open' | 'sent in full' | 'broken' {
    return this.#state;
  }

  /** Whether the client has disconnected, or we have closed the connection. */
  get isGone(): boolean {
    const { req, res } = this.#ctx;
    if (this.#closedWith) return true;
    if (this.#socket) return this.#socket.destroyed || Boolean(this.#socket.errored);
    if (!this.#stream) return res.destroyed && !res.writableEnded;
    const { aborted, rstCode, destroyed, writableFinished } = this.#stream;
    // An HTTP/2 stream is also destroyed when all went well.
    const endedEarly = destroyed && !writableFinished && req.method !== 'HEAD';
    return aborted || rstCode > 0 || endedEarly;
  }

  /** Whether an error says no more than that the connection has ended. */
  isDisconnect(error: Error): boolean {
    if (error === this.#closedWith || error === this.#reported) return true;
    if (error === this.#bodyError) return false;
    const code = codeOf(error);
    const isFromPipeline = code === 'ERR_STREAM_PREMATURE_CLOSE' || code === 'ERR_STREAM_UNABLE_TO_PIPE';
    if (isFromPipeline) return this.isGone || !this.#ctx.writable;
    return error === (this.#socket ?? this.#stream)?.errored;
  }

  /** Closes the connection so that no client can take what it has for a whole response. */
  close(cause: Error, { isReported = false } = {}): void {
    const { res } = this.#ctx;
    if (isReported) this.#reported = cause;
    this.#closedWith ??= new Error('The download was not completed', { cause });
    if (!this.#socket) return this.#closeWithoutSocket(this.#closedWith);

    // With neither a length nor chunks (HTTP/1.0, nginx's default), a normal close would mean "complete". Otherwise
    // it is better than a reset, after which Chromium fails the first attempt to resume a paused download.
    const hasKnownEnd = res.chunkedEncoding || res.hasHeader('Content-Length');
    if (!hasKnownEnd && res.socket) resetConnection(res.socket);
    res.destroy();
  }

  #closeWithoutSocket(error: Error): void {
    const { res } = this.#ctx;
    // HTTP/2 says "no error" unless it is given one.
    res.on('error', ignore).destroy(error);
    if (this.#stream) return;
    // serverless-http 4 and @codegenie/serverless-express 4 wait for these events, but never emit them.
    res.emit('error', error);
    res.emit('close', error);
  }

  // Koa 3 destroys the connection with the error of a body, which then looks like the connection's own.
  #watchBody(body: EventEmitter): void {
    body.once(errorMonitor, (error: Error) => {
      if (!this.isGone && this.#ctx.writable) this.#bodyError = error;
    });
  }

  #watchSocket(socket: Socket): void {
    const { res } = this.#ctx;
    const queue = res.socket ? undefined : queueOf(socket);
    const onHangUp = (): void => drainOnceMore(res);
    const over = (): void => {
      queue?.delete(over);
      socket.off('end', onHangUp);
      this.#over();
    };
    queue?.add(over);
    // This must run before Node's own listener, which ends the socket.
    if (!queue) socket.prependListener('end', onHangUp);
    onFinished(res, over);
  }

  // "close" alone would come too late, because it waits for a request body that the route may never read.
  #watchStream(stream: Http2Stream): void {
    const over = AsyncResource.bind(() => this.#over());
    const events = this.#ctx.method === 'HEAD' ? ['close'] : ['close', 'aborted', 'finish'];
    for (const event of events) stream.once(event, over);
    // After RST_STREAM(NO_ERROR), Node ends the request, and waits for ever for a write that can no longer be sent.
    stream.once('end', () => {
      if (stream.closed && !stream.writableFinished) stream.destroy();
    });
  }

  // Lambda adapters emit "finish" from inside `end()`, before `writableEnded` is set.
  #watchAdapter(): void {
    this.#ctx.res.once('finish', () => this.#over(true)).once('close', () => this.#over());
  }

  #over(hasFinished = this.#ctx.res.writableEnded): void {
    if (this.#state !== 'open') return;
    // Node also emits "finish" for a response whose last write was cancelled.
    const wasSentInFull = hasFinished && !this.isGone;
    this.#state = wasSentInFull ? 'sent in full' : 'broken';
    // HTTP/2 and adapters get here from inside `close()`, whose caller has yet to end the download with its reason.
    if (this.#closedWith) void Promise.resolve(wasSentInFull).then(this.#onOver);
    else this.#onOver(wasSentInFull);
  }
}

/**
 * TLS confirms a write a turn late, so a client can have the last byte and hang up before that. Node then ends the
 * socket, which emits no more "drain", and a body with nothing left to send would never get to end the response.
 */
function drainOnceMore(res: ServerResponse): void {
  const { socket } = res;
  if (!socket?.writable || !socket.writableNeedDrain) return;
  // An empty write calls back when all before it have been sent.
  socket.write('', (error) => {
    if (!error) res.emit('drain');
  });
}

function queueOf(socket: Socket): Set<() => void> {
  const known = queued.get(socket);
  if (known) return known;
  const listeners = new Set<() => void>();
  queued.set(socket, listeners);
  socket.once('close', () => listeners.forEach((listener) => listener()));
  return listeners;
}
