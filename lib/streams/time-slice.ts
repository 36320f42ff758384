import { setImmediate } from 'node:timers/promises';

const TURN_MS = 10;

/** Splits long work into turns, so that other requests are served in between. */
export class Turns {
  #end = performance.now() + TURN_MS;

  /** Whether the current turn has used its time. */
  get isOver(): boolean {
    return performance.now() > this.#end;
  }

  async next(): Promise<void> {
    await setImmediate();
    this.#end = performance.now() + TURN_MS;
  }
}

/** Runs a computation that yields wherever it may be paused. */
export async function inTurns<Result>(steps: Iterator<unknown, Result>): Promise<Result> {
  const turns = new Turns();
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (turns.isOver) await turns.next();
  }
}
