// Sends the one request that makes an object appear, and works out what came of it.
import { randomUUID } from 'node:crypto';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { SAVE_ID_HEADER } from '../../files/remote/http-origin.js';
import type { Bucket, UploadParams } from './bucket.js';
import { LostReplies } from './lost-replies.js';
import type { Parts } from './parts.js';
import { statusOf, storeError } from './s3-error.js';

/** The user metadata by which a save recognises its own object. Equal bytes could be another save's. */
const SAVE_ID = SAVE_ID_HEADER.slice('x-amz-meta-'.length);

/** One save: its content, and the parameters of the object. */
export interface Saving {
  readonly parts: Parts;
  readonly params: UploadParams;
}

/** Sends PutObject or CompleteMultipartUpload, with this value for If-None-Match. */
export type WriteRequest = (condition: '*' | undefined, lostReplies: LostReplies) => Promise<unknown>;

export function newSaving(parts: Parts, params: UploadParams): Saving {
  return { parts, params: { ...params, Metadata: { ...params.Metadata, [SAVE_ID]: randomUUID() } } };
}

export function putRequest(bucket: Bucket, Key: string, Body: Buffer, { params }: Saving): WriteRequest {
  return (IfNoneMatch, lostReplies) => {
    const command = new PutObjectCommand({ ...params, ...bucket.common, Key, Body, IfNoneMatch });
    return bucket.client.send(lostReplies.watch(command));
  };
}

export async function writeObject(
  bucket: Bucket,
  key: string,
  saving: Saving,
  request: WriteRequest,
  condition: '*' | undefined,
): Promise<'written' | 'taken'> {
  const lostReplies = new LostReplies();
  try {
    await request(condition, lostReplies);
    bucket.confirm();
    return 'written';
  } catch (error) {
    // If a reply was lost, the SDK's retry runs into our own object.
    if (lostReplies.count > 0 && (await isOwnObject(bucket, key, saving))) return 'written';
    // The key exists (412), or another write to it is under way (409).
    if (statusOf(error) === 412 || statusOf(error) === 409) return 'taken';
    throw storeError(bucket.name, error);
  }
}

/**
 * An object without our id is not ours, even if it is new and has our bytes: another program may have written it.
 * Behind a gateway that drops metadata, a lost reply therefore costs a second copy or an error, but never a file.
 */
async function isOwnObject(bucket: Bucket, Key: string, saving: Saving): Promise<boolean> {
  try {
    const saveId = (await bucket.head({ Key })).Metadata?.[SAVE_ID];
    return saveId !== undefined && saveId === saving.params.Metadata?.[SAVE_ID];
  } catch {
    return false;
  }
}
