import { HeadObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { isError } from '../../errors.js';
import type { Bucket } from './bucket.js';
import { nameOfError, statusOf } from './s3-error.js';

const GOOGLE_HOST = /(?:^|\.)storage\.googleapis\.com$/;
/** Only a region may follow the service's name. A load balancer at amazonaws.com can be called "s3-gateway" too. */
const AWS_HOST =
  /(?:^|\.)s3(?:-[a-z\d-]+)?(?:\.dualstack)?(?:\.[a-z]+(?:-[a-z]+)+-\d+)?(?:\.vpce)?\.amazonaws\.com(?:\.cn)?$/;

/** No answer can show that a store obeys, because Garage 2.2 and rclone 1.73 accept the condition and overwrite. */
export type Support = 'obeyed' | 'refused' | 'unknown';

/** Whether a write failed only because it had a condition. */
export function blameOnCondition(error: unknown, support: Support): 'likely' | 'possible' | 'none' {
  const cause = isError(error) ? error.cause : undefined;
  // Swift 2.30, Backblaze B2 and Aliyun OSS answer 501.
  if (statusOf(cause) === 501) return 'likely';
  if (statusOf(cause) !== 400 || support === 'obeyed') return 'none';
  // Google Cloud Storage answers 400 in a multipart upload. A 400 such as IncompleteBody may not happen again.
  return ['InvalidArgument', 'NotImplemented'].includes(nameOfError(cause)) ? 'likely' : 'possible';
}

/** What the store's address says about `If-None-Match: *`. */
export async function supportAt(bucket: Bucket): Promise<Support> {
  if (bucket.isDirectoryBucket) return 'obeyed';
  // Presigning shows the endpoint that the SDK has resolved, wherever it was configured, without making a request.
  const url = await getSignedUrl(bucket.client, new HeadObjectCommand({ Bucket: bucket.name, Key: 'a' }));
  const { hostname } = new URL(url);
  if (GOOGLE_HOST.test(hostname)) return 'refused';
  return AWS_HOST.test(hostname) ? 'obeyed' : 'unknown';
}
