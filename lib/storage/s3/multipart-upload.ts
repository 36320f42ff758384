import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  UploadPartCommand,
  type AbortMultipartUploadRequest,
  type CompletedPart,
} from '@aws-sdk/client-s3';
import { unlessAborted } from '../../abort.js';
import { ignore } from '../../errors.js';
import { inTime } from './deadline.js';
import { inStore, type Saving } from './saving.js';
import type { WriteRequest } from './write-object.js';

const PARTS_AT_ONCE = 3;
/** Larger parts are uploaded one at a time, to save memory. */
const LARGE_PART_BYTES = 256 * 1024 * 1024;

/** One multipart upload. */
export class MultipartUpload {
  readonly #saving: Saving;
  readonly #ids: AbortMultipartUploadRequest;
  readonly #checksum: string | undefined;
  readonly #parts: CompletedPart[] = [];
  #isComplete = false;

  /** If a reply is lost, nobody knows the id of that upload. It is left to the bucket's lifecycle rule. */
  static async begin(saving: Saving, Key: string): Promise<MultipartUpload> {
    const { bucket, params, signal } = saving;
    // A client that sends checksums with the parts must announce them.
    const sendsChecksums = (await bucket.client.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED';
    const ChecksumAlgorithm = params.ChecksumAlgorithm ?? (sendsChecksums ? 'CRC32' : undefined);
    const command = new CreateMultipartUploadCommand({ ...params, ...bucket.common, Key, ChecksumAlgorithm });
    signal?.throwIfAborted();
    const creating = inTime(bucket)(command).then(
      ({ UploadId }) => new MultipartUpload(saving, { ...bucket.common, Key, UploadId }, ChecksumAlgorithm),
    );
    try {
      return await inStore(saving, unlessAborted(creating, signal));
    } catch (error) {
      // An aborted save does not cancel this request, because the upload can be removed only with the id in its reply.
      creating.then((upload) => upload.discard(), ignore);
      throw error;
    }
  }

  private constructor(saving: Saving, ids: AbortMultipartUploadRequest, checksum: string | undefined) {
    this.#saving = saving;
    this.#ids = ids;
    this.#checksum = checksum;
  }

  /** Uploads `first` and all further parts, several at once. An error of the content is passed on as it is. */
  async addAll(first: Buffer): Promise<void> {
    const { parts } = this.#saving;
    const running: Promise<void>[] = [];
    try {
      for (let number = 1; ; number++) {
        const part = number === 1 ? first : await parts.next();
        const sending = inStore(this.#saving, this.#add(number, part));
        // It may fail before its turn to be awaited comes, which must not count as an unhandled rejection.
        sending.catch(ignore);
        running.push(sending);
        if (parts.isDone) break;
        const maxRunning = part.length > LARGE_PART_BYTES ? 1 : PARTS_AT_ONCE;
        while (running.length >= maxRunning) await running.shift();
      }
      await Promise.all(running);
    } finally {
      // A part that arrived after the abort would stay in the bucket.
      await Promise.allSettled(running);
    }
  }

  readonly complete: WriteRequest = async (IfNoneMatch) => {
    const { bucket, parts, signal } = this.#saving;
    const input = { ...this.#ids, MultipartUpload: { Parts: this.#parts }, IfNoneMatch };
    const send = inTime(bucket, { storedBytes: parts.totalBytes, signal, isFinal: true });
    await send(new CompleteMultipartUploadCommand(input));
    this.#isComplete = true;
  };

  /** Aborts the upload unless it is complete. If the store is down, its lifecycle rule has to do that. */
  async discard(): Promise<void> {
    if (this.#isComplete) return;
    const { bucket, signal } = this.#saving;
    const aborting = inTime(bucket)(new AbortMultipartUploadCommand(this.#ids));
    // An aborted save cleans up too, but does not wait for that.
    await unlessAborted(aborting, signal).catch(ignore);
  }

  async #add(PartNumber: number, Body: Buffer): Promise<void> {
    const { bucket, parts, params, signal } = this.#saving;
    const input = { ...this.#ids, PartNumber, Body, ChecksumAlgorithm: params.ChecksumAlgorithm };
    const added = await inTime(bucket, { sentBytes: Body.length, signal })(new UploadPartCommand(input));
    // To complete the upload, each part's checksum is repeated in a field such as `ChecksumCRC32`.
    const checksums = Object.entries(added).filter(([name]) => name === `Checksum${String(this.#checksum)}`);
    this.#parts[PartNumber - 1] = { PartNumber, ETag: added.ETag, ...Object.fromEntries(checksums) };
    parts.recycle(Body);
  }
}
