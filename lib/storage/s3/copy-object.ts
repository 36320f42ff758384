// Lets the store copy an object, so that its bytes do not pass through Node.
import { CopyObjectCommand } from '@aws-sdk/client-s3';
import { isError } from '../../errors.js';
import type { FileInfo } from '../../files/file-info.js';
import { isStrong } from '../../http/validators.js';
import { inTime } from './deadline.js';
import { isMissing, isRefusal, statusOf } from './s3-error.js';
import type { Writing } from './saving.js';
import { writeObject } from './write-object.js';

const MAX_COPY_BYTES = 5 * 1024 ** 3;

/**
 * Replaces whatever is under `to`, because stores ignore `If-None-Match` on a copy. It returns false if the store
 * cannot or will not copy the version that `source` describes. The caller then saves the content itself.
 */
export async function copyObject(
  writing: Writing,
  from: string,
  to: string,
  { size, etag }: FileInfo,
): Promise<boolean> {
  // Stores treat a copy onto itself as a special case, each in its own way.
  if (from === to || size === undefined || size > MAX_COPY_BYTES) return false;
  const { bucket, params, signal } = writing;
  const command = new CopyObjectCommand({
    ...params,
    ...bucket.common,
    Key: to,
    CopySource: `${bucket.name}/${from.split('/').map(encodeURIComponent).join('/')}`,
    CopySourceIfMatch: isStrong(etag) ? etag : undefined,
    CopySourceSSECustomerAlgorithm: params.SSECustomerAlgorithm,
    CopySourceSSECustomerKey: params.SSECustomerKey,
    CopySourceSSECustomerKeyMD5: params.SSECustomerKeyMD5,
    ExpectedSourceBucketOwner: params.ExpectedBucketOwner,
    // The copy would otherwise get the source's metadata, and with it the id of another save.
    MetadataDirective: 'REPLACE',
    TaggingDirective: params.Tagging === undefined ? undefined : 'REPLACE',
  });
  const send = inTime(bucket, { storedBytes: size, signal, isFinal: true });
  try {
    return await writeObject(writing, to, () => send(command));
  } catch (error) {
    const cause = isError(error) ? error.cause : undefined;
    const hasSourceChanged = isMissing(cause) || statusOf(cause) === 412;
    if (hasSourceChanged || isRefusal(cause)) return false;
    throw error;
  }
}
