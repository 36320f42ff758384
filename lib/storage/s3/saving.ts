import type { Bucket, UploadParams } from './bucket.js';
import type { Parts } from './parts.js';
import { storeError } from './s3-error.js';

/** One save: where it goes, its content, and the parameters of its object. */
export interface Saving {
  readonly bucket: Bucket;
  readonly parts: Parts;
  readonly params: UploadParams;
  readonly signal: AbortSignal | undefined;
}

/** Waits for a step before the last write. It fails with the signal's reason, or with an error of the store. */
export function inStore<Value>({ bucket, signal }: Saving, step: Promise<Value>): Promise<Value> {
  return step.catch((cause: unknown) => {
    signal?.throwIfAborted();
    throw storeError(bucket.name, cause);
  });
}
