// Before the first byte, a failure is an ordinary Koa error. After it, only a closed connection can tell the client.
import { Readable } from 'node:stream';
import { isError, sourceError } from '../errors.js';
import type { Download } from './download.js';
import { prepareErrorResponse } from './error-response.js';
import { reportLate } from './outcome.js';

/** lighttpd 1.4.69 passes a broken chunked response on as complete if it reads the headers and the close together. */
const CLOSE_DELAY_MS = 100;

/** Ends the download and throws `error`. If it had ended already, the error is only a result of that, and is dropped. */
export function failBeforeFirstByte(download: Download, error: unknown): void {
  if (!download.end('failed', isError(error) ? error : sourceError(error))) return;
  prepareErrorResponse(download.ctx, error);
  throw error;
}

/** Ends the download, closes the connection and reports the error once. */
export function failAfterFirstByte(download: Download, cause: unknown, body: Readable): void {
  const { ctx, connection } = download;
  const error = sourceError(cause);
  // What has been written is sent first, so that the client sees a broken download and not a dead server.
  if (download.written && !ctx.headerSent) ctx.flushHeaders();
  if (!download.end('failed', error)) return;
  setTimeout(() => {
    connection.close(error, { isReported: true });
    body.destroy(error);
    // koa-compress 5 does not pass the error on, so middleware that reads its output would wait for ever.
    if (ctx.body instanceof Readable) ctx.body.destroy();
  }, CLOSE_DELAY_MS);
  reportLate(ctx, error);
}
