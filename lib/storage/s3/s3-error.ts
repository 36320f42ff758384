import { isRecord } from '../../check-options.js';
import { DownloadError, isError } from '../../errors.js';

/** What the SDK adds to an error, if a store has answered. */
interface Details {
  readonly $metadata?: { httpStatusCode?: number; attempts?: number };
  readonly $response?: { headers?: Record<string, string | undefined> };
  readonly Region?: string;
}

export function detailsOf(error: unknown): Details {
  return isRecord(error) ? error : {};
}

/** The status with which the store refused a request. */
export function statusOf(error: unknown): number | undefined {
  return detailsOf(error).$metadata?.httpStatusCode;
}

/** Whether the store lacks this kind of request, or does not allow it with these credentials. */
export function isRefusal(error: unknown): boolean {
  return [400, 403, 405, 501].includes(statusOf(error) ?? 0);
}

/** After a retry, a timeout or a 5xx, a request may have worked although it failed. Only a first 3xx or 4xx is sure. */
export function mayHaveTakenEffect(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  const wasRetried = Number(detailsOf(error).$metadata?.attempts) > 1;
  return wasRetried || status < 300 || status >= 500;
}

export function nameOfError(error: unknown): string {
  return isError(error) ? error.name : 'unknown error';
}

/** This goes by name, because a missing bucket is 404 too. An answer to HEAD has no body, and is `NotFound` for both. */
export function isMissing(error: unknown): boolean {
  return ['NotFound', 'NoSuchKey', 'NoSuchVersion'].includes(nameOfError(error));
}

/** Gives the error of a write to the store a code and a status. */
export function storeError(bucket: string, cause: unknown): DownloadError {
  if (cause instanceof DownloadError) return cause;
  // Garage 2.2 ends every open upload to a key when somebody writes that key.
  if (nameOfError(cause) === 'NoSuchUpload') return keyTaken(cause);
  const message = `The bucket "${bucket}" cannot be written to (${nameOfError(cause)})`;
  return new DownloadError(message, { code: 'STORAGE_FAILED', status: 502, cause });
}

export function keyTaken(cause?: unknown): DownloadError {
  const message = 'Another writer took the key during the upload; try again';
  return new DownloadError(message, { code: 'KEY_TAKEN', status: 409, cause });
}
