import { readerClosed, type Reader } from './reader.js';

const STEP_MS = 50;

/** Gives at most `rate` bytes a second, in small steps. A client that pauses gets no burst afterwards. */
export function throttled(source: Reader, rate: number): Reader {
  const stepBytes = Math.ceil((rate * STEP_MS) / 1000);
  let rest: Buffer | undefined;
  let due = performance.now();
  let cancel: (() => void) | undefined;

  const sleep = (ms: number): Promise<void> =>
    new Promise((resolve, reject) => {
      const timer = setTimeout(resolve, ms);
      cancel = () => {
        clearTimeout(timer);
        reject(readerClosed());
      };
    });

  return {
    async read() {
      if (!rest?.length) rest = await source.read();
      if (!rest) return undefined;
      const piece = rest.subarray(0, stepBytes);
      rest = rest.subarray(piece.length);
      const now = performance.now();
      // One step of tolerance makes up for timers that fire late.
      const start = Math.max(due, now - STEP_MS);
      due = start + (1000 * piece.length) / rate;
      if (start - now >= 1) await sleep(start - now);
      return piece;
    },
    close() {
      rest = undefined;
      cancel?.();
      source.close();
    },
  };
}
