// The multipart uploads to a key that have been neither completed nor aborted.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  AbortMultipartUploadCommand,
  ListMultipartUploadsCommand,
  ListPartsCommand,
} from '@aws-sdk/client-s3';
import type { Bucket } from './bucket.js';
import { isRefusal, nameOfError, statusOf } from './s3-error.js';

/** Within this time, a live save has nearly always finished, or has uploaded a part. */
const SETTLE_MS = 2000;

export const isDirectoryBucket = ({ name }: Bucket): boolean => name.endsWith('--x-s3');

/** Their ids, or `undefined` if the store cannot or will not say. */
export async function listUploads(bucket: Bucket, key: string): Promise<string[] | undefined> {
  // MinIO 2025-01 lists only a whole key. A directory bucket accepts only a prefix that ends in a slash.
  const folder = key.slice(0, key.lastIndexOf('/') + 1);
  const prefixes = isDirectoryBucket(bucket) ? [folder || undefined] : [key, folder];
  for (const Prefix of prefixes) {
    try {
      const listed = await bucket.client.send(new ListMultipartUploadsCommand({ ...bucket.common, Prefix }));
      const { Uploads = [], IsTruncated } = listed;
      if (IsTruncated) return undefined;
      return Uploads.filter(({ Key }) => Key === key).map(({ UploadId = '' }) => UploadId);
    } catch (error) {
      // rclone 1.73 answers so until a bucket has had its first upload.
      if (nameOfError(error) === 'NoSuchUpload') return [];
      if (!isRefusal(error)) throw error;
      if (statusOf(error) !== 400) break;
    }
  }
  return undefined;
}

/**
 * If the reply to beginning an upload is lost, nobody knows its id, and it would look like a rival for ever.
 * This aborts up to `lostReplies` uploads that stay open and empty. It returns whether it tried to abort any.
 */
export async function removeLostUploads(bucket: Bucket, Key: string, lostReplies: number): Promise<boolean> {
  let hasTried = false;
  try {
    const suspects = (await listUploads(bucket, Key)) ?? [];
    if (suspects.length === 0) return false;
    await sleep(SETTLE_MS);
    const stillOpen = (await listUploads(bucket, Key))?.filter((id) => suspects.includes(id)) ?? [];
    // Some of them are other saves', and nothing tells which.
    if (stillOpen.length > lostReplies) return false;
    for (const UploadId of stillOpen) {
      const ids = { ...bucket.common, Key, UploadId };
      const { Parts = [] } = await bucket.client.send(new ListPartsCommand({ ...ids, MaxParts: 1 }));
      if (Parts.length > 0) continue;
      hasTried = true;
      await bucket.client.send(new AbortMultipartUploadCommand(ids));
    }
  } catch {
    // The bucket's lifecycle rule removes what is left. Until then, saves of this key get a suffix.
  }
  return hasTried;
}
