import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
  UploadPartCommand,
  type ChecksumAlgorithm,
  type CompletedPart,
} from '@aws-sdk/client-s3';
import { ignore } from '../../errors.js';
import type { Bucket, UploadParams } from './bucket.js';
import type { Parts } from './parts.js';
import { inStore, isRefusal } from './s3-error.js';

const PARTS_AT_ONCE = 3;
/** Larger parts are uploaded one at a time, to save memory. */
const LARGE_PART_BYTES = 256 * 1024 * 1024;

export const isDirectoryBucket = ({ name }: Bucket): boolean => name.endsWith('--x-s3');

/** One multipart upload. */
export class MultipartUpload {
  readonly key: string;
  readonly #bucket: Bucket;
  readonly #id: string | undefined;
  readonly #checksum: ChecksumAlgorithm | undefined;
  readonly #parts: CompletedPart[] = [];
  #isOver = false;

  static async begin(bucket: Bucket, key: string, params: UploadParams): Promise<MultipartUpload> {
    // A client that sends checksums with the parts must announce them.
    const sendsChecksums = (await bucket.client.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED';
    const ChecksumAlgorithm = params.ChecksumAlgorithm ?? (sendsChecksums ? 'CRC32' : undefined);
    const input = { ...params, ...bucket.common, Key: key, ChecksumAlgorithm };
    const { UploadId } = await bucket.client.send(new CreateMultipartUploadCommand(input));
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

  /** Whether anyone else is uploading to the same key. If uploads cannot be listed, nobody is seen. */
  async hasRival(): Promise<boolean> {
    const { key } = this;
    const folder = key.slice(0, key.lastIndexOf('/') + 1) || undefined;
    // A directory bucket accepts only a prefix that ends in a slash.
    const Prefix = isDirectoryBucket(this.#bucket) ? folder : key;
    try {
      const command = new ListMultipartUploadsCommand({ Bucket: this.#bucket.name, Prefix });
      const { Uploads = [] } = await this.#bucket.client.send(command);
      return Uploads.some(({ Key, UploadId }) => Key === key && UploadId !== this.#id);
    } catch (error) {
      if (isRefusal(error)) return false;
      throw error;
    }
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

  async complete(IfNoneMatch: '*' | undefined): Promise<void> {
    const input = { ...this.#ids(), MultipartUpload: { Parts: this.#parts }, IfNoneMatch };
    await this.#bucket.client.send(new CompleteMultipartUploadCommand(input));
    this.#isOver = true;
  }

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
