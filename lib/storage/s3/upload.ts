import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
  UploadPartCommand,
  type CompletedPart,
  type S3Client,
} from '@aws-sdk/client-s3';
import { ignore } from '../../errors.js';
import { typeOfName } from '../../http/content-type.js';
import type { Address } from './s3-file.js';

/** One multipart upload. */
export class Upload {
  readonly address: Address;
  readonly #client: S3Client;
  readonly #ids: Address & { UploadId: string | undefined };
  readonly #checksum: 'CRC32' | undefined;
  readonly #parts: CompletedPart[] = [];
  #isOver = false;

  static async begin(client: S3Client, address: Address): Promise<Upload> {
    // A client that sends checksums with the parts must announce them.
    const checksum =
      (await client.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED' ? 'CRC32' : undefined;
    const { UploadId } = await client.send(
      new CreateMultipartUploadCommand({
        ...address,
        ContentType: storedType(address),
        ChecksumAlgorithm: checksum,
      }),
    );
    return new Upload(client, address, UploadId, checksum);
  }

  private constructor(
    client: S3Client,
    address: Address,
    id: string | undefined,
    checksum: 'CRC32' | undefined,
  ) {
    this.address = address;
    this.#client = client;
    this.#ids = { ...address, UploadId: id };
    this.#checksum = checksum;
  }

  /** Whether anyone else is uploading to the same key. */
  async hasRival(): Promise<boolean> {
    const { Bucket, Key, UploadId } = this.#ids;
    const { Uploads = [] } = await this.#client.send(
      new ListMultipartUploadsCommand({ Bucket, Prefix: Key }),
    );
    return Uploads.some((upload) => upload.Key === Key && upload.UploadId !== UploadId);
  }

  async add(Body: Buffer): Promise<void> {
    const PartNumber = this.#parts.length + 1;
    const { ETag, ChecksumCRC32 } = await this.#client.send(
      new UploadPartCommand({ ...this.#ids, PartNumber, Body }),
    );
    this.#parts.push({ PartNumber, ETag, ChecksumCRC32: this.#checksum && ChecksumCRC32 });
  }

  async complete(IfNoneMatch: '*' | undefined): Promise<void> {
    await this.#client.send(
      new CompleteMultipartUploadCommand({
        ...this.#ids,
        MultipartUpload: { Parts: this.#parts },
        IfNoneMatch,
      }),
    );
    this.#isOver = true;
  }

  /** Drops the upload unless it is complete. If the store is down, its lifecycle rules have to. */
  async discard(): Promise<void> {
    if (this.#isOver) return;
    this.#isOver = true;
    await this.#client.send(new AbortMultipartUploadCommand(this.#ids)).catch(ignore);
  }
}

export function storedType({ Key }: Address): string {
  return typeOfName(Key) ?? 'application/octet-stream';
}
