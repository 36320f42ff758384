import { DeleteObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { aTimeout, checkOptions, isRecord, matching, required, type Rules } from '../check-options.js';
import type { DownloadFile } from '../files/download-file.js';
import { FILE_INFO_RULES, type FileInfo, type Loose } from '../files/metadata.js';
import { checkKey, keyFault, MAX_KEY_BYTES, missingFile } from './keys.js';
import { S3File } from './s3/s3-file.js';
import { inStore } from './s3/s3-error.js';
import { Uploader } from './s3/uploader.js';
import { chunksOf, type Storage, type StorageContent } from './storage.js';

/** For {@link S3Storage}. */
export interface S3StorageOptions {
  /** Your own client, with its credentials, region and endpoint. */
  client: S3Client;
  /** The bucket's name. */
  bucket: string;
  /** The folder in the bucket, such as `'uploads/'`; the slash is added if it is missing. Default: none. */
  prefix?: string | undefined;
  /** How long the store may be silent during a download, before its headers or between chunks. Default: 30000. */
  timeoutMs?: number | undefined;
}

const RULES: Rules<S3StorageOptions> = {
  client: {
    expected: 'an S3Client of @aws-sdk/client-s3',
    test: (value) => isRecord(value) && typeof value.send === 'function',
    required: true,
    secret: true,
  },
  bucket: required(matching(/^\S+$/, "a bucket's name")),
  prefix: {
    expected: "a relative path such as 'uploads/'",
    test: (value) => typeof value === 'string' && (value === '' || !keyFault(value.replace(/\/$/, ''))),
  },
  timeoutMs: aTimeout,
};

/** Files in S3, or in any store that speaks its API. Many instances of an app may share one. */
export class S3Storage implements Storage {
  readonly #client: S3Client;
  readonly #bucket: string;
  readonly #prefix: string;
  readonly #maxKeyBytes: number;
  readonly #timeoutMs: number | undefined;
  readonly #uploader: Uploader;

  constructor(options: S3StorageOptions) {
    checkOptions('S3Storage', options, RULES);
    this.#client = options.client;
    this.#bucket = options.bucket;
    this.#prefix = options.prefix ? options.prefix.replace(/\/?$/, '/') : '';
    this.#maxKeyBytes = MAX_KEY_BYTES - Buffer.byteLength(this.#prefix);
    this.#timeoutMs = options.timeoutMs;
    this.#uploader = new Uploader(options.client, options.bucket);
  }

  /** @param known Metadata that the app already has. It is trusted; with `size`, no HEAD request is made. */
  file(key: string, known: Loose<FileInfo> = {}): DownloadFile {
    const info = checkOptions<FileInfo>('S3Storage.file', known, FILE_INFO_RULES);
    if (keyFault(key, this.#maxKeyBytes)) return missingFile(key);
    return new S3File(this.#client, { Bucket: this.#bucket, Key: this.#prefix + key }, info, this.#timeoutMs);
  }

  async save(key: string, content: StorageContent): Promise<string> {
    checkKey(key, this.#maxKeyBytes);
    const used = await this.#uploader.save(this.#prefix + key, chunksOf(content));
    return used.slice(this.#prefix.length);
  }

  async delete(key: string): Promise<void> {
    checkKey(key, this.#maxKeyBytes);
    await inStore(
      this.#client.send(new DeleteObjectCommand({ Bucket: this.#bucket, Key: this.#prefix + key })),
    );
  }
}
