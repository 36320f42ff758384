import { TimeSlice } from '../../streams/time-slice.js';

/**
 * Starts `task` for each item in order, with at most `workers` tasks running at once. After a failure or an abort no
 * more are started, and the promise rejects without waiting for those that are still running.
 */
export async function forEachInPool<Item>(
  items: readonly Item[],
  { workers, signal }: { workers: number; signal: AbortSignal | undefined },
  task: (item: Item, index: number) => Promise<void>,
): Promise<void> {
  const slice = new TimeSlice();
  // The workers share one generator. A loop that throws closes it, which ends the other workers' loops too.
  const queue = numbered(items);

  async function work(): Promise<void> {
    for (const [index, item] of queue) {
      signal?.throwIfAborted();
      await task(item, index);
      if (slice.isOver) await slice.next();
    }
  }

  await Promise.all(Array.from({ length: Math.min(workers, items.length) }, work));
}

function* numbered<Item>(items: readonly Item[]): Generator<[number, Item]> {
  yield* items.entries();
}
