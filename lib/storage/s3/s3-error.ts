import { isRecord } from '../../check-options.js';
import { DownloadError, isError } from '../../errors.js';

/** The status with which the store refused a request. */
export function statusOf(error: unknown): unknown {
  return isRecord(error) && isRecord(error.$metadata) ? error.$metadata.httpStatusCode : undefined;
}

/** By name, since a missing bucket is 404 too. An answer to HEAD has no body, and is `NotFound` for both. */
export function isMissing(error: unknown): boolean {
  return isError(error) && (error.name === 'NotFound' || error.name === 'NoSuchKey');
}

/** Gives what a write to the store throws a code and a status. */
export function inStore<Value>(step: Promise<Value>): Promise<Value> {
  return step.catch((cause: unknown) => {
    if (cause instanceof DownloadError) throw cause;
    const reason = isError(cause) ? cause.name : 'unknown error';
    throw new DownloadError(`The storage cannot be written to (${reason})`, {
      code: 'STORAGE_FAILED',
      status: 502,
      cause,
    });
  });
}
