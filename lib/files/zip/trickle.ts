import { ignore } from '../../errors.js';
import type { Reader } from '../../streams/reader.js';

const PAUSE_MS = 200;
/** At one byte for each pause, this lasts for almost an hour. */
const RESERVE_BYTES = 16 * 1024;

const PAUSED = Symbol('paused');

/**
 * Keeps a connection from timing out while `source` works for a long time between chunks. For as long as `mayPause`
 * is true, the latest bytes are held in reserve, and they are sent one at a time during a pause. If there is nothing
 * to send yet, the first chunk is empty, so that at least the response headers can go out.
 */
export function trickled(source: Reader, mayPause: () => boolean): Reader {
  let reserve: Buffer = Buffer.alloc(0);
  let reading: Promise<Buffer | undefined> | undefined;
  let hasBegun = false;

  function release(count: number): Buffer {
    const released = reserve.subarray(0, count);
    reserve = reserve.subarray(count);
    hasBegun = true;
    return released;
  }

  return {
    async read(lend) {
      for (;;) {
        if (!reading && !mayPause()) {
          // No more pauses can come, so the reserve is emptied and the rest passes straight through.
          return reserve.length > 0 ? release(reserve.length) : source.read(lend);
        }
        reading ??= source.read();
        const canFillPause = reserve.length > 0 || !hasBegun;
        const chunk = await (canFillPause ? orPaused(reading) : reading);
        if (chunk === PAUSED) return release(1);
        reading = undefined;
        if (!chunk) return reserve.length > 0 ? release(reserve.length) : undefined;
        reserve = Buffer.concat([reserve, chunk]);
        // Many short pauses add up, so every chunk lets at least one byte out.
        if (reserve.length > 0) return release(Math.max(1, reserve.length - RESERVE_BYTES));
      }
    },
    close: () => source.close(),
  };
}

function orPaused<Value>(step: Promise<Value>): Promise<Value | typeof PAUSED> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, PAUSE_MS, PAUSED);
    step.then(resolve, reject).then(() => clearTimeout(timer), ignore);
  });
}
