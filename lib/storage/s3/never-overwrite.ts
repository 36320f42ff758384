import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { HeadObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { DownloadError } from '../../errors.js';
import { withSuffix } from '../keys.js';
import type { Bucket, UploadParams } from './bucket.js';
import type { Parts } from './parts.js';
import { inStore, isMissing, statusOf, wasRetried } from './s3-error.js';
import { isDirectoryBucket, MultipartUpload } from './multipart-upload.js';

const ATTEMPTS = 3;
const CLAIM_PAUSE_MS = 100;

const GOOGLE_HOST = /(?:^|\.)storage\.googleapis\.com$/;
const AWS_HOST = /(?:^|\.)s3[.-](?:.*\.)?amazonaws\.com(?:\.cn)?$/;

/**
 * Whether the store obeys `If-None-Match: *`. If that is unknown, the condition is sent but not relied on, because
 * Garage 2.2 and rclone 1.73 accept it and overwrite anyway.
 */
type Conditions = 'supported' | 'unsupported' | 'unknown';

/** A key is known to be free, or only a conditional write can tell, or it gets a suffix in any case. */
type KeyState = 'free' | 'unchecked' | 'taken';

/** Sends the request that makes an object appear, with this value for If-None-Match. */
type Write = (condition: '*' | undefined) => Promise<unknown>;

/** One save. */
interface Job {
  readonly key: string;
  readonly parts: Parts;
  readonly params: UploadParams;
  keyState: KeyState;
}

/**
 * Writes objects without ever replacing one, although other instances write too.
 *
 * A conditional write is enough for a small file, if the store has them. A long upload would learn only at its end,
 * when its stream is spent, that the key is taken. So it first claims the key with a multipart upload, which others
 * can see. Where the store is not known to have conditional writes, small files do the same.
 */
export class NeverOverwriteWriter {
  readonly #bucket: Bucket;
  /** The keys that saves through this object are working on. */
  readonly #wanted = new Set<string>();
  #conditions: Promise<Conditions> | undefined;

  /** Without `conditionalWrites`, the endpoint and the store's answers decide. */
  constructor(bucket: Bucket, conditionalWrites: boolean | undefined) {
    this.#bucket = bucket;
    if (conditionalWrites !== undefined) {
      this.#conditions = Promise.resolve(conditionalWrites ? 'supported' : 'unsupported');
    }
  }

  /** Returns the key that was used. An error of the content is passed on as it is. */
  async save(key: string, parts: Parts, params: UploadParams): Promise<string> {
    const isFirst = !this.#wanted.has(key);
    const job: Job = { key, parts, params, keyState: isFirst ? 'unchecked' : 'taken' };
    const store = <Value>(step: Promise<Value>): Promise<Value> => inStore(this.#bucket.name, step);
    let upload: MultipartUpload | undefined;
    this.#wanted.add(key);
    try {
      const firstPart = await parts.next();
      const isOneRequest = parts.isDone && (await this.#knownConditions()) === 'supported';
      if (isFirst && !isOneRequest) upload = await store(this.#claim(job));
      // For a small file, the upload is only a claim. It is held during the write, and then discarded.
      if (parts.isDone) return await store(this.#put(job, firstPart));

      upload ??= await store(MultipartUpload.begin(this.#bucket, withSuffix(key), params));
      await upload.addAll(firstPart, parts);
      await store(this.#complete(job, upload));
      return upload.key;
    } finally {
      await upload?.discard();
      if (isFirst) this.#wanted.delete(key);
    }
  }

  /** Returns an upload to the job's key, unless the key is taken or somebody else is working on it. */
  async #claim(job: Job): Promise<MultipartUpload | undefined> {
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const upload = await MultipartUpload.begin(this.#bucket, job.key, job.params);
      let isOurs = false;
      try {
        // The order matters: a rival that is no longer listed has written its object.
        const hasRival = await upload.hasRival();
        job.keyState = await this.#lookUp(job.key);
        isOurs = job.keyState !== 'taken' && !hasRival;
        if (isOurs) return upload;
        if (job.keyState === 'taken') break;
      } finally {
        if (!isOurs) await upload.discard();
      }
      // Two uploads that see each other both withdraw. A random pause lets one of them come first next time.
      await sleep(Math.random() * CLAIM_PAUSE_MS * attempt);
    }
    job.keyState = 'taken';
    return undefined;
  }

  async #lookUp(Key: string): Promise<KeyState> {
    try {
      await this.#bucket.head({ Key });
      return 'taken';
    } catch (error) {
      if (isMissing(error)) return 'free';
      // Without s3:ListBucket, a missing object is 403 too. Only a conditional write can then tell.
      if (statusOf(error) === 403) {
        const conditions = await this.#knownConditions();
        return conditions === 'unsupported' ? 'taken' : 'unchecked';
      }
      // With SSE-C, an object that was encrypted with another key is 400.
      if (statusOf(error) === 400) return 'taken';
      throw error;
    }
  }

  /** Writes a small file in one request, and returns the key that was used. */
  async #put(job: Job, Body: Buffer): Promise<string> {
    const { client, common } = this.#bucket;
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const Key = job.keyState === 'taken' ? withSuffix(job.key) : job.key;
      const put: Write = (IfNoneMatch) =>
        client.send(new PutObjectCommand({ ...job.params, ...common, Key, Body, IfNoneMatch }));
      if (await this.#writeIfFree(job, Key, put)) return Key;
      job.keyState = 'taken';
    }
    throw new DownloadError('The store refused every conditional write', {
      code: 'STORAGE_FAILED',
      status: 502,
    });
  }

  async #complete(job: Job, upload: MultipartUpload): Promise<void> {
    const isWritten = await this.#writeIfFree(job, upload.key, (condition) => upload.complete(condition));
    if (isWritten) return;
    throw new DownloadError(
      'Another writer took the key during the upload, and nothing was stored; try again',
      {
        code: 'KEY_TAKEN',
        status: 409,
      },
    );
  }

  /** Writes with `If-None-Match: *` where that is possible. Returns false if the key is, or may be, taken. */
  async #writeIfFree(job: Job, key: string, write: Write): Promise<boolean> {
    const conditions = await this.#knownConditions();
    // A key that was found free, or that has a random suffix, can do without the condition.
    const needsCondition = job.keyState === 'unchecked';
    if (needsCondition && conditions === 'unsupported') return false;
    try {
      await write(conditions === 'unsupported' ? undefined : '*');
      this.#bucket.confirm();
      return true;
    } catch (error) {
      // If the reply to a write was lost, the SDK's retry runs into our own object.
      if (wasRetried(error) && (await this.#holds(key, job.parts.total))) return true;
      if (isConflict(error)) return false;
      if (!rejectsCondition(error, conditions)) throw error;
    }

    // The store seems to have no conditional writes. If a plain write fails too, the condition was not the cause,
    // and nothing is remembered.
    if (!needsCondition) await write(undefined);
    this.#conditions = Promise.resolve('unsupported');
    return !needsCondition;
  }

  /** Whether the object has this content. An ETag cannot tell, because it is no MD5 with KMS or in a directory bucket. */
  async #holds(Key: string, expected: Parts['total']): Promise<boolean> {
    try {
      const { body, ContentLength } = await this.#bucket.get({ Key });
      let checksum = 0;
      if (ContentLength !== expected.size) body.destroy();
      for await (const chunk of body) checksum = crc32(chunk as Buffer, checksum);
      return checksum === expected.crc32;
    } catch {
      return false;
    }
  }

  #knownConditions(): Promise<Conditions> {
    this.#conditions ??= conditionsAt(this.#bucket).catch((): Conditions => 'unknown');
    return this.#conditions;
  }
}

/** Whether the key exists (412), or another write to it is under way (409). */
function isConflict(error: unknown): boolean {
  const status = statusOf(error);
  return status === 412 || status === 409;
}

/** Whether a write seems to have failed only because it had a condition. */
function rejectsCondition(error: unknown, conditions: Conditions): boolean {
  if (conditions === 'unsupported') return false;
  const status = statusOf(error);
  // Swift 2.30 and Backblaze B2 answer 501.
  if (status === 501) return true;
  // Google Cloud Storage answers 400 in a multipart upload. Where conditions are supported, 400 has another cause.
  return status === 400 && conditions === 'unknown';
}

/** What the store's address says about its conditional writes. */
async function conditionsAt(bucket: Bucket): Promise<Conditions> {
  if (isDirectoryBucket(bucket)) return 'supported';
  // Presigning shows the endpoint that the SDK has resolved, wherever it was configured, without making a request.
  const url = await getSignedUrl(bucket.client, new HeadObjectCommand({ Bucket: bucket.name, Key: 'a' }));
  const { hostname } = new URL(url);
  if (GOOGLE_HOST.test(hostname)) return 'unsupported';
  return AWS_HOST.test(hostname) ? 'supported' : 'unknown';
}
