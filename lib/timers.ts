import { scheduler } from 'node:timers/promises';

/**
 * Resolves in the next turn of the event loop, so that other requests and I/O can run.
 *
 * An app's tests may fake the timers, even before this module loads. `mock.timers` and sinon both replace every
 * `setImmediate`, and a download that waited for one would hang. Neither replaces `scheduler.yield()`.
 */
export function nextTurn(): Promise<void> {
  return scheduler.yield();
}
