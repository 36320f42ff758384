import { isRecord, type Rule } from './check-options.js';

// This checks the shape, because `instanceof` fails across realms.
export function isSignal(value: unknown): value is AbortSignal {
  return isRecord(value) && typeof value.throwIfAborted === 'function';
}

export const aSignal: Rule = { expected: 'an AbortSignal', test: isSignal };

/** Rejects with the signal's reason as soon as it is aborted. The work itself goes on, and its result is dropped. */
export function unlessAborted<Result>(
  work: Promise<Result>,
  signal: AbortSignal | undefined,
): Promise<Result> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason as Error);
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort);
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', onAbort));
  });
}
