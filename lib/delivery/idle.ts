import type { ServerResponse } from 'node:http';

const CHECKS = 4;

/**
 * Calls back when a response has had bytes waiting for `timeoutMs` and none has moved. A slow source is not the
 * client's fault, and neither is the wait behind another pipelined response. Clear the timer when it is over.
 */
export function watchIdle(
  res: ServerResponse,
  timeoutMs: number,
  bytesGiven: () => number,
  onIdle: () => void,
): NodeJS.Timeout {
  let given = 0;
  let waiting = 0;
  let checks = 0;
  return setInterval(() => {
    const isStill = waiting > 0 && waiting === res.writableLength && given === bytesGiven();
    checks = isStill && res.socket ? checks + 1 : 0;
    given = bytesGiven();
    waiting = res.writableLength;
    if (checks === CHECKS) onIdle();
  }, timeoutMs / CHECKS).unref();
}
