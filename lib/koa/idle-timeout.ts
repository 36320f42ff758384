import type { ServerResponse } from 'node:http';

const CHECKS = 4;

/**
 * Calls `onIdle` when a response has had bytes waiting for `timeoutMs`, and none has moved. A slow source is not
 * the client's fault, and neither is the wait behind another pipelined response. The caller clears the timer.
 */
export function watchIdle(
  res: ServerResponse,
  timeoutMs: number,
  bytesSent: () => number,
  onIdle: () => void,
): NodeJS.Timeout {
  let sent = 0;
  let waiting = 0;
  let checks = 0;
  return setInterval(() => {
    const isStill = waiting > 0 && waiting === res.writableLength && sent === bytesSent();
    checks = isStill && res.socket ? checks + 1 : 0;
    sent = bytesSent();
    waiting = res.writableLength;
    if (checks === CHECKS) onIdle();
  }, timeoutMs / CHECKS).unref();
}
