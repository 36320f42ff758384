// A client that stops reading would hold a file, a buffer and perhaps a database cursor for ever.
import type { ServerResponse } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { DownloadError } from '../errors.js';
import { DEFAULT_IDLE_TIMEOUT_MS } from '../response/options.js';
import type { Download } from './download.js';
import { unsentBytes } from './socket-internals.js';
import type { WrittenResponse } from './written-response.js';

/** How often progress is checked within one timeout. */
const CHECKS = 4;

/** Closes the connection if the client reads nothing for `timeoutMs`. */
export function closeWhenIdle(
  download: Download,
  written: WrittenResponse,
  timeoutMs: number | false = DEFAULT_IDLE_TIMEOUT_MS,
): void {
  if (timeoutMs === false) return;
  const onIdle = (): void => {
    // Nothing is known about the progress of another body.
    if (!download.written?.isStillTheBody) return;
    const message = `The client read no bytes for ${timeoutMs} ms`;
    const error = new DownloadError(message, { code: 'IDLE_TIMEOUT', status: 408 });
    download.connection.close(error);
    download.end('aborted', error);
  };
  const timer = watchIdle(download.ctx.res, timeoutMs, () => written.bytesSent(false), onIdle);
  download.scope.defer(() => clearInterval(timer));
}

/**
 * Calls `onIdle` when a response has had bytes waiting for `timeoutMs`, and none has moved. A slow source is not
 * the client's fault, and neither is the wait behind another pipelined response, which has no socket yet.
 */
function watchIdle(
  res: ServerResponse,
  timeoutMs: number,
  bytesSent: () => number,
  onIdle: () => void,
): NodeJS.Timeout {
  let last = { sent: 0, waiting: 0, unsent: 0 };
  let idleChecks = 0;
  const check = (): void => {
    const { socket } = res;
    const now = { sent: bytesSent(), waiting: res.writableLength, unsent: socket ? unsentBytes(socket) : 0 };
    const isStuck = now.waiting > 0 && isDeepStrictEqual(now, last);
    idleChecks = isStuck && socket ? idleChecks + 1 : 0;
    last = now;
    if (idleChecks === CHECKS) onIdle();
  };
  return setInterval(check, timeoutMs / CHECKS).unref();
}
