// Sends the one request that makes an object appear, and works out what came of it.
import { randomUUID } from 'node:crypto';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { SAVE_ID_HEADER } from '../../files/remote/http-origin.js';
import type { UploadParams } from './bucket.js';
import { inTime } from './deadline.js';
import { isMissing, isRefusal, mayHaveTakenEffect, nameOfError, statusOf, storeError } from './s3-error.js';
import type { Saving, Writing } from './saving.js';

/** The user metadata by which a save recognises its own object. Equal bytes could be another save's. */
const SAVE_ID = SAVE_ID_HEADER.slice('x-amz-meta-'.length);

/** PutObject, CopyObject or CompleteMultipartUpload. */
export type WriteRequest = (ifNoneMatch?: '*') => Promise<unknown>;

export function withSaveId(params: UploadParams): UploadParams {
  return { ...params, Metadata: { ...params.Metadata, [SAVE_ID]: randomUUID() } };
}

export function putRequest({ bucket, params, signal }: Saving, Key: string, Body: Buffer): WriteRequest {
  const send = inTime(bucket, { sentBytes: Body.length, signal, isFinal: true });
  return (IfNoneMatch) => send(new PutObjectCommand({ ...params, ...bucket.common, Key, Body, IfNoneMatch }));
}

/** Returns false if the key is taken. Once the request is on its way, the save's signal no longer counts. */
export async function writeObject(
  writing: Writing,
  key: string,
  request: WriteRequest,
  condition?: '*',
): Promise<boolean> {
  const { bucket, signal } = writing;
  try {
    await request(condition);
    return true;
  } catch (error) {
    if (signal?.aborted && error === signal.reason) throw error;
    const owner = mayHaveTakenEffect(error) ? await ownerOf(writing, key) : 'not us';
    if (owner === 'us') return true;
    // The SDK's retry may have run into our own object, and saving under another key would then store it twice.
    if (owner === 'not us' && isTaken(error, condition)) return false;
    throw storeError(bucket.name, error);
  }
}

/** The key exists (412), or another write to it is under way (409). R2 answers 409 for a locked object too. */
function isTaken(error: unknown, condition?: '*'): boolean {
  if (!condition) return nameOfError(error) === 'OperationAborted';
  return statusOf(error) === 412 || statusOf(error) === 409;
}

/**
 * An object without our id is not ours, even if it is new and has our bytes: another program may have written it.
 * Where metadata is dropped or may not be read, a lost reply therefore costs a second copy or an error, but no file.
 */
async function ownerOf({ bucket, params }: Writing, Key: string): Promise<'us' | 'not us' | 'unknown'> {
  try {
    const { Metadata } = await bucket.head({ Key }, inTime(bucket));
    return Metadata?.[SAVE_ID] === params.Metadata?.[SAVE_ID] ? 'us' : 'not us';
  } catch (error) {
    return isMissing(error) || isRefusal(error) ? 'not us' : 'unknown';
  }
}
