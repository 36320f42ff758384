import { setTimeout as sleep } from 'node:timers/promises';
import { HeadObjectCommand, PutObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { withSuffix } from '../keys.js';
import { partsOf } from './parts.js';
import { inStore, isMissing, statusOf } from './s3-error.js';
import type { Address } from './s3-file.js';
import { storedType, Upload } from './upload.js';

const CLAIMS = 3;

/**
 * Writes objects without ever replacing one, though other instances write too.
 *
 * A conditional write is not enough: some stores have none, and a long upload would learn only at its end, with
 * the stream spent, that the key is gone. So a key is claimed first, by a multipart upload, which others can see.
 */
export class Uploader {
  readonly #client: S3Client;
  readonly #bucket: string;
  /** The keys that saves through this object are after. */
  readonly #wanted = new Set<string>();
  #hasConditions = true;

  constructor(client: S3Client, bucket: string) {
    this.#client = client;
    this.#bucket = bucket;
  }

  /** Gives the key that was used. What the content throws passes as it is. */
  async save(key: string, chunks: AsyncIterable<Buffer>): Promise<string> {
    const isFirst = !this.#wanted.has(key);
    this.#wanted.add(key);
    const parts = partsOf(chunks);
    let upload: Upload | undefined;
    try {
      let part = await parts.next();
      if (isFirst) upload = await inStore(this.#claim(key));
      if (part.done) return await inStore(this.#put(key, upload !== undefined, part.value));
      const begun = (upload ??= await inStore(Upload.begin(this.#client, this.#at(withSuffix(key)))));
      for (; !part.done; part = await parts.next()) await inStore(begun.add(part.value));
      await inStore(begun.add(part.value));
      await inStore(this.#unlessTaken((condition) => begun.complete(condition)));
      return begun.address.Key;
    } finally {
      await upload?.discard();
      if (isFirst) this.#wanted.delete(key);
      await parts.return(Buffer.alloc(0));
    }
  }

  /** An upload to `key`, if the key is free and nobody else is after it. */
  async #claim(key: string): Promise<Upload | undefined> {
    for (let attempt = 1; attempt <= CLAIMS; attempt++) {
      const upload = await Upload.begin(this.#client, this.#at(key));
      let isOurs = false;
      try {
        // In this order: a rival that is no longer listed has written its object.
        const hasRival = await upload.hasRival().catch(unlistable);
        if (await this.#exists(upload.address)) return undefined;
        isOurs = !hasRival;
        if (isOurs) return upload;
      } finally {
        if (!isOurs) await upload.discard();
      }
      // Two that see each other both step back.
      await sleep(Math.random() * 100 * attempt);
    }
    return undefined;
  }

  async #put(key: string, isClaimed: boolean, bytes: Buffer): Promise<string> {
    const address = this.#at(isClaimed ? key : withSuffix(key));
    const input = { ...address, Body: bytes, ContentType: storedType(address) };
    try {
      await this.#unlessTaken((IfNoneMatch) =>
        this.#client.send(new PutObjectCommand({ ...input, IfNoneMatch })),
      );
      return address.Key;
    } catch (error) {
      // Something that knows nothing of claims wrote there meanwhile.
      if (!isClaimed || (statusOf(error) !== 412 && statusOf(error) !== 409)) throw error;
      return this.#put(key, false, bytes);
    }
  }

  /** Writes with `If-None-Match: *`, or without once the store has said that it does not know it. */
  async #unlessTaken(write: (condition: '*' | undefined) => Promise<unknown>): Promise<void> {
    const condition = this.#hasConditions ? '*' : undefined;
    try {
      await write(condition);
    } catch (error) {
      if (!condition || statusOf(error) !== 501) throw error;
      await write(undefined);
      this.#hasConditions = false;
    }
  }

  #exists(address: Address): Promise<boolean> {
    return this.#client.send(new HeadObjectCommand(address)).then(
      () => true,
      (error: unknown) => {
        if (isMissing(error)) return false;
        throw error;
      },
    );
  }

  #at(key: string): Address {
    return { Bucket: this.#bucket, Key: key };
  }
}

// Without the right to list uploads, the conditional write is what remains.
function unlistable(error: unknown): boolean {
  if (statusOf(error) === 403 || statusOf(error) === 501) return false;
  throw error;
}
