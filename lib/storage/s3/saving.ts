import type { Bucket, UploadParams } from './bucket.js';
import type { Parts } from './parts.js';
import { storeError } from './s3-error.js';

/** One save or copy: where it goes, and the parameters of its object. */
export interface Writing {
  readonly bucket: Bucket;
  readonly params: UploadParams;
  readonly signal: AbortSignal | undefined;
}

/** One save, with its content. */
export interface Saving extends Writing {
  readonly parts: Parts;
}

/** Waits for a step before the last write. It fails with the signal's reason, or with an error of the store. */
export function inStore<Value>(
  { bucket, signal }: Omit<Writing, 'params'>,
  step: Promise<Value>,
): Promise<Value> {
  return step.catch((cause: unknown) => {
    signal?.throwIfAborted();
    throw storeError(bucket.name, cause);
  });
}
