// A claim is a multipart upload to the key, which other instances can list. Each save begins its own upload before
// it lists, so of two saves that want one key, at least one sees the other.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Bucket, UploadParams } from './bucket.js';
import { LostReplies } from './lost-replies.js';
import { MultipartUpload } from './multipart-upload.js';
import { listUploads, removeLostUploads } from './open-uploads.js';
import { inStore, isMissing, statusOf } from './s3-error.js';

const ATTEMPTS = 4;
const MIN_PAUSE_MS = 100;

export interface Claim {
  /** The caller completes or discards it. */
  readonly upload: MultipartUpload;
  /** Whether the store has shown that the key is free and has no rival. Otherwise it has only shown neither. */
  readonly isProven: boolean;
}

/** Returns nothing if the key is taken, or somebody else is working on it. */
export async function claimKey(
  bucket: Bucket,
  key: string,
  params: UploadParams,
): Promise<Claim | undefined> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const startedAt = performance.now();
    const result = await tryToClaim(bucket, key, params);
    if (result === 'taken') break;
    if (result !== 'rival') return result;
    // Two uploads that see each other both withdraw. A random pause lets one of them come first next time, if it is
    // long compared with a claim.
    const pauseMs = Math.max(MIN_PAUSE_MS, 3 * (performance.now() - startedAt));
    if (attempt < ATTEMPTS) await sleep(Math.random() * pauseMs * attempt);
  }
  return undefined;
}

async function tryToClaim(
  bucket: Bucket,
  key: string,
  params: UploadParams,
): Promise<Claim | 'taken' | 'rival'> {
  // This first list proves nothing. It spares a rival our upload, and shows which uploads cannot be lost ones of ours.
  const earlier = await listUploads(bucket, key);
  if (earlier && earlier.length > 0) return 'rival';

  const upload = await MultipartUpload.begin(bucket, key, params, { hadNoUploads: earlier !== undefined });
  let claim: Claim | undefined;
  try {
    // The order matters: a rival that is no longer listed has written its object.
    // Uploads are counted, because Cloudflare R2 is reported to list one under another id than it returned.
    const count = (await listUploads(bucket, key))?.length ?? 0;
    const state = await lookUp(bucket, key);
    if (state === 'taken') return 'taken';
    if (count > 1) return 'rival';
    // A list without our own upload would not show a rival's either. And if an upload that we have removed was a
    // very slow rival's after all, that rival may still write.
    claim = { upload, isProven: count === 1 && state === 'free' && !upload.followsRemoval };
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
  bucket: Bucket,
  key: string,
  params: UploadParams,
  complete: () => Promise<boolean>,
): Promise<boolean> {
  const lostReplies = new LostReplies();
  const marker = await inStore(bucket.name, MultipartUpload.create(bucket, key, params, lostReplies));
  let isWritten: boolean;
  try {
    const state = await inStore(bucket.name, lookUp(bucket, key));
    isWritten = state === 'free' && (await complete());
  } finally {
    await marker.discard();
  }
  // Now that the object exists, no harm is done if an upload that seems lost is really a rival's claim.
  if (isWritten && lostReplies.count > 0) await removeLostUploads(bucket, key, lostReplies.count);
  return isWritten;
}

async function lookUp(bucket: Bucket, Key: string): Promise<'free' | 'taken' | 'unknown'> {
  try {
    await bucket.head({ Key });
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
