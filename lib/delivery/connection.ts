import { Socket } from 'node:net';
import onFinished from 'on-finished';
import { codeOf } from '../errors.js';
import type { Context } from './koa-hooks.js';

const CUT = new Error('The download was cut off');

/** Calls back once, when the response has left in full (`whole`) or never will. */
export function whenOver(ctx: Context, listener: (whole: boolean) => void): void {
  const { req, res } = ctx;
  const socket = socketOf(ctx);
  const isQueued = res.socket === null && !res.writableEnded;
  let isOver = false;
  const over = (): void => {
    if (isOver) return;
    isOver = true;
    if (isQueued) req.off('close', overIfGone);
    // Node also says "finish" for a response whose last write was cancelled.
    listener(res.writableEnded && !isGone(ctx));
  };
  const overIfGone = (): void => {
    if (socket?.destroyed) over();
  };
  onFinished(res, over);
  if (!isQueued) return;
  // A pipelined response that waits for the socket hears nothing when that closes. Its request does.
  req.on('close', overIfGone);
  setImmediate(overIfGone);
}

/** Whether the client has left, or has been cut off. */
export function isGone(ctx: Context): boolean {
  // An HTTP/2 stream is also destroyed when all went well.
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- not on an HTTP/2 request
  if (ctx.req.httpVersionMajor >= 2) return ctx.req.aborted;
  const socket = socketOf(ctx);
  return socket !== undefined && (socket.destroyed || socket.errored !== null);
}

// `req.socket` is null once a route stops reading the request, and a stand-in under Lambda adapters.
function socketOf({ req, res }: Context): Socket | undefined {
  const socket: unknown = res.socket ?? req.socket;
  return socket instanceof Socket ? socket : undefined;
}

/** Whether an error says no more than that the connection ended. */
export function isDisconnect(ctx: Context, error: unknown): boolean {
  const code = codeOf(error);
  const isEcho = code === 'ERR_STREAM_PREMATURE_CLOSE' || code === 'ERR_STREAM_UNABLE_TO_PIPE';
  return isEcho ? !ctx.writable || isGone(ctx) : error === CUT || error === socketOf(ctx)?.errored;
}

/** Ends the connection so that no client can take what it has for the whole response. */
export function cut(ctx: Context): void {
  const { req, res } = ctx;
  // With neither a length nor chunks (HTTP/1.0, as nginx speaks by default), a plain close means "complete".
  const isFramed = req.httpVersionMajor < 2 && (res.chunkedEncoding || res.hasHeader('Content-Length'));
  if (isFramed) res.destroy();
  else reset(ctx);
}

/** Cuts the connection, and drops what the system still holds for it. */
export function reset({ req, res }: Context): void {
  // HTTP/2 says "no error" unless it is given one.
  if (req.httpVersionMajor >= 2) return void res.destroy(CUT);
  try {
    req.socket.resetAndDestroy();
  } catch {
    // Only a bare TCP socket can be reset.
  }
  res.destroy();
}
