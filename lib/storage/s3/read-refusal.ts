// Turns a store's refusal of a read into an error that names the cause.
import { DownloadError, FileChangedError, FileNotFoundError } from '../../errors.js';
import { upstreamFailed } from '../../files/remote/origin-request.js';
import { RangeRefusedError } from '../../files/remote/origin.js';
import { detailsOf, isMissing, nameOfError, statusOf } from './s3-error.js';

const WRONG_REGION = ['AuthorizationHeaderMalformed', 'IllegalLocationConstraintException'];

export function readRefusal(bucket: string, error: unknown): unknown {
  if (isMissing(error) || isDeleteMarker(error)) return new FileNotFoundError(undefined, { cause: error });
  const name = nameOfError(error);
  if (name === 'NoSuchBucket') return upstreamFailed(`has no bucket "${bucket}"`, error);
  if (name === 'InvalidObjectState') {
    return upstreamFailed('has archived the object; restore it before it is downloaded', error);
  }
  const region = rightRegionOf(error);
  if (region) {
    return upstreamFailed(
      `has the bucket "${bucket}" in the region "${region}"; give that to the S3 client`,
      error,
    );
  }
  const status = statusOf(error);
  if (status === 412) return new FileChangedError();
  if (status === 416) return new RangeRefusedError();
  return status === undefined ? error : upstreamFailed(`answered ${status}`, error);
}

/** The error for a listing or a lookup that has failed, whether or not the store has answered. */
export function failedLookup(bucket: string, error: unknown, signal: AbortSignal | undefined): unknown {
  if (signal?.aborted) return signal.reason;
  // A 404 here must not pass for a missing file or an empty folder.
  const refusal = isMissing(error) ? upstreamFailed('answered 404', error) : readRefusal(bucket, error);
  return refusal instanceof DownloadError ? refusal : upstreamFailed('could not be reached', error);
}

/** A version that only records a deletion is answered with 405. */
function isDeleteMarker(error: unknown): boolean {
  return statusOf(error) === 405 && headerOf(error, 'x-amz-delete-marker') === 'true';
}

/** The bucket's region, if the request was refused for going to another one. */
function rightRegionOf(error: unknown): string | undefined {
  if (statusOf(error) !== 301 && !WRONG_REGION.includes(nameOfError(error))) return undefined;
  return headerOf(error, 'x-amz-bucket-region') ?? detailsOf(error).Region;
}

function headerOf(error: unknown, name: string): string | undefined {
  return detailsOf(error).$response?.headers?.[name];
}
