// A claim is a multipart upload to the key, which other instances can list. Each save begins its own upload before
// it lists, so of two saves that want one key, at least one sees the other.
import { setTimeout as sleep } from 'node:timers/promises';
import { ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { unlessAborted } from '../../abort.js';
import { inTime } from './deadline.js';
import { MultipartUpload } from './multipart-upload.js';
import { isMissing, isRefusal, nameOfError, statusOf } from './s3-error.js';
import { inStore, type Saving } from './saving.js';

const ATTEMPTS = 4;
const MIN_PAUSE_MS = 100;

export interface Claim {
  /** The caller completes or discards it. */
  readonly upload: MultipartUpload;
  /** Whether the store has shown that the key is free and has no rival. Otherwise it has only shown neither. */
  readonly isProven: boolean;
}

/** Returns nothing if the key is taken, or somebody else is working on it. */
export async function claimKey(saving: Saving, key: string): Promise<Claim | undefined> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const startedAt = performance.now();
    const result = await inStore(saving, tryToClaim(saving, key));
    if (result === 'taken') break;
    if (result !== 'rival') return result;
    // Two uploads that see each other both withdraw. A random pause lets one of them come first next time, if it is
    // long compared with a claim.
    const pauseMs = Math.max(MIN_PAUSE_MS, 3 * (performance.now() - startedAt));
    if (attempt < ATTEMPTS) await unlessAborted(sleep(Math.random() * pauseMs * attempt), saving.signal);
  }
  return undefined;
}

async function tryToClaim(saving: Saving, key: string): Promise<Claim | 'taken' | 'rival'> {
  const upload = await MultipartUpload.begin(saving, key);
  let claim: Claim | undefined;
  try {
    // The order matters: a rival that is no longer listed has written its object.
    const count = await countUploads(saving, key);
    const state = await lookUp(saving, key);
    if (state === 'taken') return 'taken';
    if (count > 1) return 'rival';
    // A list without our own upload would not show a rival's either.
    claim = { upload, isProven: count === 1 && state === 'free' };
    return claim;
  } finally {
    if (!claim) await upload.discard();
  }
}

/**
 * Lets `complete` end the upload that has been the key's claim, unless the key has been written since. It returns
 * whether the object is ours. rclone 1.73 stops listing an upload before its object appears, and a rival would find
 * neither. So a second, empty upload keeps the key claimed meanwhile.
 */
export async function completeIfStillFree(
  saving: Saving,
  key: string,
  complete: () => Promise<boolean>,
): Promise<boolean> {
  const marker = await MultipartUpload.begin(saving, key);
  try {
    const state = await inStore(saving, lookUp(saving, key));
    return state === 'free' && (await complete());
  } finally {
    await marker.discard();
  }
}

/**
 * The number of open uploads to the key, or 0 if the store cannot or will not say. Their ids are no help, because
 * Cloudflare R2 is reported to list an upload under another id than it returned.
 */
async function countUploads({ bucket, signal }: Saving, key: string): Promise<number> {
  // MinIO 2025-01 lists only a whole key. A directory bucket accepts only a prefix that ends in a slash.
  const folder = key.slice(0, key.lastIndexOf('/') + 1);
  const prefixes = bucket.isDirectoryBucket ? [folder || undefined] : [key, folder];
  for (const Prefix of prefixes) {
    const command = new ListMultipartUploadsCommand({ ...bucket.common, Prefix });
    try {
      const { Uploads = [], IsTruncated } = await inTime(bucket, { signal })(command);
      return IsTruncated ? 0 : Uploads.filter(({ Key }) => Key === key).length;
    } catch (error) {
      // rclone 1.73 answers NoSuchUpload for a bucket in which it knows of no upload.
      if (!isRefusal(error) && nameOfError(error) !== 'NoSuchUpload') throw error;
      if (statusOf(error) !== 400) break;
    }
  }
  return 0;
}

async function lookUp({ bucket, signal }: Saving, Key: string): Promise<'free' | 'taken' | 'unknown'> {
  try {
    await bucket.head({ Key }, inTime(bucket, { signal }));
    return 'taken';
  } catch (error) {
    if (isMissing(error)) return 'free';
    // Without s3:ListBucket, a missing object is 403 too.
    if (statusOf(error) === 403) return 'unknown';
    // With SSE-C, an object that was encrypted with another key is 400.
    if (statusOf(error) === 400) return 'taken';
    throw error;
  }
}
