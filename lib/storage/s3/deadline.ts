// The SDK waits for ever by default, so a silent store would keep all of the client's sockets.
import { unlessAborted } from '../../abort.js';
import { DownloadError } from '../../errors.js';
import type { Bucket } from './bucket.js';

/** The slowest upload that is not cut. The parts of several saves may share one slow link. */
const SENT_BYTES_PER_MS = 16;
/** The slowest rate at which a store joins or copies bytes that it has already. */
const STORED_BYTES_PER_MS = 1000;
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface Work {
  /** The length of the request's body. */
  readonly sentBytes?: number;
  /** The size of the object that the store has to put together. */
  readonly storedBytes?: number;
  /** Ends the request early, with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

/** Gives a request, with all of the SDK's retries, `timeoutMs` and the time for its work. After that, it is 504. */
export async function withDeadline<Result>(
  { name, timeoutMs }: Pick<Bucket, 'name' | 'timeoutMs'>,
  { sentBytes = 0, storedBytes = 0, signal }: Work,
  send: (options: { abortSignal: AbortSignal }) => Promise<Result>,
): Promise<Result> {
  signal?.throwIfAborted();
  const workMs = sentBytes / SENT_BYTES_PER_MS + storedBytes / STORED_BYTES_PER_MS;
  const limitMs = Math.min(timeoutMs + Math.floor(workMs), MAX_TIMER_MS);
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(timedOut(name, limitMs)), limitMs);
  const cancel = (): void => request.abort(signal?.reason);
  signal?.addEventListener('abort', cancel);
  try {
    // The SDK does not notice an abort while it waits for credentials, or between its attempts.
    return await unlessAborted(send({ abortSignal: request.signal }), request.signal);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', cancel);
  }
}

function timedOut(bucket: string, limitMs: number): DownloadError {
  const message = `The bucket "${bucket}" did not answer within ${limitMs} ms`;
  return new DownloadError(message, { code: 'UPSTREAM_TIMEOUT', status: 504 });
}
