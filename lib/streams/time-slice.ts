import { nextTurn } from '../timers.js';

const SLICE_MS = 10;

/**
 * Lets other requests be served during a long loop. Each step ends with `if (slice.isOver) await slice.next()`.
 * The question is separate from the wait, because an `await` in every step would slow the loop down.
 */
export class TimeSlice {
  #end = performance.now() + SLICE_MS;

  /** Whether the current slice has used its time. */
  get isOver(): boolean {
    return performance.now() > this.#end;
  }

  /** Lets the event loop run, and then begins a new slice. */
  async next(): Promise<void> {
    await nextTurn();
    this.#end = performance.now() + SLICE_MS;
  }
}
