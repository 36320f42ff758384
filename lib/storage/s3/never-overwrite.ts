import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { HeadObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { DownloadError } from '../../errors.js';
import { withSuffix } from '../keys.js';
import type { Bucket, UploadParams } from './bucket.js';
import type { Parts } from './parts.js';
import { inStore, isMissing, statusOf, wasRetried } from './s3-error.js';
import { isDirectoryBucket, Upload } from './multipart-upload.js';

const ATTEMPTS = 3;

/** One save. Its key is known to be free, or only a conditional write can tell, or it gets a suffix in any case. */
interface Job {
  readonly key: string;
  readonly parts: Parts;
  readonly params: UploadParams;
  keyState: 'free' | 'unchecked' | 'taken';
}

/**
 * Writes objects without ever replacing one, although other instances write too.
 *
 * A conditional write is enough for a small file, if the store has them. A long upload would learn only at its end,
 * when its stream is spent, that the key is taken. So it first claims the key with a multipart upload, which others
 * can see. Where the store is not known to have conditional writes, small files do the same.
 */
export class Uploader {
  readonly #bucket: Bucket;
  /** The keys that saves through this object are working on. */
  readonly #wanted = new Set<string>();
  #conditions: Promise<boolean | undefined> | undefined;

  /** `conditionalWrites` is undefined if it is not known. The condition is then sent, but not relied on. */
  constructor(bucket: Bucket, conditionalWrites: boolean | undefined) {
    this.#bucket = bucket;
    if (conditionalWrites !== undefined) this.#conditions = Promise.resolve(conditionalWrites);
  }

  /** Returns the key that was used. An error of the content is passed on as it is. */
  async save(key: string, parts: Parts, params: UploadParams): Promise<string> {
    const isFirst = !this.#wanted.has(key);
    const job: Job = { key, parts, params, keyState: isFirst ? 'unchecked' : 'taken' };
    const store = <Value>(step: Promise<Value>): Promise<Value> => inStore(this.#bucket.name, step);
    let upload: Upload | undefined;
    this.#wanted.add(key);
    try {
      const first = await parts.next();
      const isOneRequest = parts.isDone && (await this.#hasConditions()) === true;
      if (isFirst && !isOneRequest) upload = await store(this.#claim(job));
      if (parts.isDone) return await store(this.#put(job, first));

      const begun = (upload ??= await store(Upload.begin(this.#bucket, withSuffix(key), params)));
      await begun.addAll(first, parts);
      if (await store(this.#write(job, begun.key, (condition) => begun.complete(condition)))) {
        return begun.key;
      }
      throw new DownloadError(
        'Another writer took the key during the upload, and nothing was stored; try again',
        {
          code: 'KEY_TAKEN',
          status: 409,
        },
      );
    } finally {
      await upload?.discard();
      if (isFirst) this.#wanted.delete(key);
    }
  }

  /** Returns an upload to the job's key, unless the key is taken or somebody else is working on it. */
  async #claim(job: Job): Promise<Upload | undefined> {
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const upload = await Upload.begin(this.#bucket, job.key, job.params);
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
      // If two uploads see each other, both give up this key.
      await sleep(Math.random() * 100 * attempt);
    }
    job.keyState = 'taken';
    return undefined;
  }

  async #lookUp(Key: string): Promise<Job['keyState']> {
    try {
      await this.#bucket.head({ Key });
      return 'taken';
    } catch (error) {
      if (isMissing(error)) return 'free';
      // Without s3:ListBucket, a missing object is 403. With SSE-C, another key's object is 400.
      if (statusOf(error) === 403) return (await this.#hasConditions()) === false ? 'taken' : 'unchecked';
      if (statusOf(error) === 400) return 'taken';
      throw error;
    }
  }

  async #put(job: Job, Body: Buffer): Promise<string> {
    const { client, common } = this.#bucket;
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const Key = job.keyState === 'taken' ? withSuffix(job.key) : job.key;
      const put = (IfNoneMatch: '*' | undefined): Promise<unknown> =>
        client.send(new PutObjectCommand({ ...job.params, ...common, Key, Body, IfNoneMatch }));
      if (await this.#write(job, Key, put)) return Key;
      job.keyState = 'taken';
    }
    throw new DownloadError('The store refused every conditional write', {
      code: 'STORAGE_FAILED',
      status: 502,
    });
  }

  /** Writes with `If-None-Match: *` where that is possible. Returns false if the key is, or may be, taken. */
  async #write(
    job: Job,
    key: string,
    write: (condition: '*' | undefined) => Promise<unknown>,
  ): Promise<boolean> {
    const conditions = await this.#hasConditions();
    if (conditions === false && job.keyState === 'unchecked') return false;
    try {
      await write(conditions === false ? undefined : '*');
      this.#bucket.confirm();
      return true;
    } catch (error) {
      const status = statusOf(error);
      // If the reply to a write was lost, the SDK's retry runs into our own object.
      if (wasRetried(error) && (await this.#holds(key, job.parts.total))) return true;
      if (status === 412 || status === 409) return false;
      // Swift and Backblaze B2 answer 501 to the condition. Google Cloud Storage answers 400 in a multipart upload.
      if (conditions === false || !(status === 501 || (status === 400 && conditions === undefined))) {
        throw error;
      }
    }
    if (job.keyState !== 'unchecked') await write(undefined);
    this.#conditions = Promise.resolve(false);
    return job.keyState !== 'unchecked';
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

  #hasConditions(): Promise<boolean | undefined> {
    return (this.#conditions ??= conditionsAt(this.#bucket).catch(() => undefined));
  }
}

// Presigning shows the endpoint that the SDK has resolved, wherever it was configured, without making a request.
async function conditionsAt(bucket: Bucket): Promise<boolean | undefined> {
  if (isDirectoryBucket(bucket)) return true;
  const { hostname } = new URL(
    await getSignedUrl(bucket.client, new HeadObjectCommand({ Bucket: bucket.name, Key: 'a' })),
  );
  if (/(?:^|\.)storage\.googleapis\.com$/.test(hostname)) return false;
  return /(?:^|\.)s3[.-](?:.*\.)?amazonaws\.com(?:\.cn)?$/.test(hostname) || undefined;
}
