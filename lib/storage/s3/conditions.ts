import { HeadObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import type { Bucket } from './bucket.js';
import { isDirectoryBucket } from './open-uploads.js';

const GOOGLE_HOST = /(?:^|\.)storage\.googleapis\.com$/;
const AWS_HOST = /(?:^|\.)s3[.-](?:.*\.)?amazonaws\.com(?:\.cn)?$/;

/** No answer can show that a store obeys, because Garage 2.2 and rclone 1.73 accept the condition and overwrite. */
type Support = 'obeyed' | 'refused' | 'unknown';

/** What is known about a store and `If-None-Match: *`. */
export class StoreConditions {
  readonly #bucket: Bucket;
  #support: Promise<Support> | undefined;

  constructor(bucket: Bucket, conditionalWrites: boolean | undefined) {
    this.#bucket = bucket;
    if (conditionalWrites !== undefined)
      this.#support = Promise.resolve(conditionalWrites ? 'obeyed' : 'refused');
  }

  support(): Promise<Support> {
    this.#support ??= supportAt(this.#bucket).catch((): Support => 'unknown');
    return this.#support;
  }

  noteRefusal(): void {
    this.#support = Promise.resolve('refused');
  }
}

/** What the store's address says. */
async function supportAt(bucket: Bucket): Promise<Support> {
  if (isDirectoryBucket(bucket)) return 'obeyed';
  // Presigning shows the endpoint that the SDK has resolved, wherever it was configured, without making a request.
  const url = await getSignedUrl(bucket.client, new HeadObjectCommand({ Bucket: bucket.name, Key: 'a' }));
  const { hostname } = new URL(url);
  if (GOOGLE_HOST.test(hostname)) return 'refused';
  return AWS_HOST.test(hostname) ? 'obeyed' : 'unknown';
}
