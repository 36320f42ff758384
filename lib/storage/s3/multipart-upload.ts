import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  UploadPartCommand,
  type ChecksumAlgorithm,
  type CompletedPart,
} from '@aws-sdk/client-s3';
import { ignore } from '../../errors.js';
import type { Bucket, UploadParams } from './bucket.js';
import { LostReplies } from './lost-replies.js';
import { removeLostUploads } from './open-uploads.js';
import type { Parts } from './parts.js';
import { inStore } from './s3-error.js';
import type { WriteRequest } from './write-object.js';

const PARTS_AT_ONCE = 3;
/** Larger parts are uploaded one at a time, to save memory. */
const LARGE_PART_BYTES = 256 * 1024 * 1024;

/** One multipart upload. */
export class MultipartUpload {
  readonly key: string;
  /** Whether an upload to this key was aborted just before, because its reply seemed to have been lost. */
  followsRemoval = false;
  readonly #bucket: Bucket;
  readonly #id: string | undefined;
  readonly #checksum: ChecksumAlgorithm | undefined;
  readonly #parts: CompletedPart[] = [];
  #isOver = false;

  /** `hadNoUploads` says that the key had none just now. Only then may an upload whose reply is lost be removed. */
  static async begin(
    bucket: Bucket,
    key: string,
    params: UploadParams,
    { hadNoUploads }: { hadNoUploads: boolean },
  ): Promise<MultipartUpload> {
    if (!hadNoUploads) return MultipartUpload.create(bucket, key, params, new LostReplies());
    const lostReplies = new LostReplies();
    const first = await MultipartUpload.create(bucket, key, params, lostReplies).catch(
      async (error: unknown) => {
        if (lostReplies.count > 0) await removeLostUploads(bucket, key, lostReplies.count);
        throw error;
      },
    );
    if (lostReplies.count === 0) return first;

    // A list may not show which upload is ours, so ours goes too, and another is begun afterwards.
    await first.discard();
    const hasRemoved = await removeLostUploads(bucket, key, lostReplies.count);
    const second = await MultipartUpload.create(bucket, key, params, new LostReplies());
    second.followsRemoval = hasRemoved;
    return second;
  }

  /** Like `begin`, but leaves it to the caller to clean up after a lost reply. */
  static async create(
    bucket: Bucket,
    key: string,
    params: UploadParams,
    lostReplies: LostReplies,
  ): Promise<MultipartUpload> {
    // A client that sends checksums with the parts must announce them.
    const sendsChecksums = (await bucket.client.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED';
    const ChecksumAlgorithm = params.ChecksumAlgorithm ?? (sendsChecksums ? 'CRC32' : undefined);
    const input = { ...params, ...bucket.common, Key: key, ChecksumAlgorithm };
    const { UploadId } = await bucket.client.send(lostReplies.watch(new CreateMultipartUploadCommand(input)));
    bucket.confirm();
    return new MultipartUpload(bucket, key, UploadId, ChecksumAlgorithm);
  }

  private constructor(
    bucket: Bucket,
    key: string,
    id: string | undefined,
    checksum: ChecksumAlgorithm | undefined,
  ) {
    this.key = key;
    this.#bucket = bucket;
    this.#id = id;
    this.#checksum = checksum;
  }

  /** Uploads `first` and all further parts, several at once. An error of the content is passed on as it is. */
  async addAll(first: Buffer, parts: Parts): Promise<void> {
    const running: Promise<void>[] = [];
    try {
      let part = first;
      for (let number = 1; ; number++) {
        const sending = this.#sendAndRecycle(number, part, parts);
        // It may fail before its turn to be awaited comes, which must not count as an unhandled rejection.
        sending.catch(ignore);
        running.push(sending);
        if (parts.isDone) break;
        const maxRunning = part.length > LARGE_PART_BYTES ? 1 : PARTS_AT_ONCE;
        while (running.length >= maxRunning) await running.shift();
        part = await parts.next();
      }
      await Promise.all(running);
    } finally {
      // A part that arrived after the abort would stay in the bucket.
      await Promise.allSettled(running);
    }
  }

  readonly complete: WriteRequest = async (IfNoneMatch, lostReplies) => {
    const input = { ...this.#ids(), MultipartUpload: { Parts: this.#parts }, IfNoneMatch };
    await this.#bucket.client.send(lostReplies.watch(new CompleteMultipartUploadCommand(input)));
    this.#isOver = true;
  };

  /** Aborts the upload unless it is complete. If the store is down, its lifecycle rules have to do that. */
  async discard(): Promise<void> {
    if (this.#isOver) return;
    this.#isOver = true;
    await this.#bucket.client.send(new AbortMultipartUploadCommand(this.#ids())).catch(ignore);
  }

  async #sendAndRecycle(number: number, part: Buffer, parts: Parts): Promise<void> {
    await inStore(this.#bucket.name, this.#send(number, part));
    parts.recycle(part);
  }

  async #send(PartNumber: number, Body: Buffer): Promise<void> {
    const { ChecksumAlgorithm } = this.#bucket.uploadParams;
    const added = await this.#bucket.client.send(
      new UploadPartCommand({ ...this.#ids(), PartNumber, Body, ChecksumAlgorithm }),
    );
    // To complete the upload, each part's checksum is repeated in a field such as `ChecksumCRC32`.
    const checksums = Object.entries(added).filter(([name]) => name === `Checksum${String(this.#checksum)}`);
    this.#parts[PartNumber - 1] = { PartNumber, ETag: added.ETag, ...Object.fromEntries(checksums) };
  }

  #ids(): { Bucket: string; Key: string; UploadId: string | undefined } {
    return { ...this.#bucket.common, Key: this.key, UploadId: this.#id };
  }
}
