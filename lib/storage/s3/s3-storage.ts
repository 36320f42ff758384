import type { S3Client } from '@aws-sdk/client-s3';
import {
  aBoolean,
  aFunction,
  aString,
  aTimeout,
  checkOptions,
  isRecord,
  matching,
  required,
  whole,
  type Rules,
} from '../../check-options.js';
import { codeOf, FileNotFoundError } from '../../errors.js';
import type { DownloadFile } from '../../files/file-source.js';
import { FILE_INFO_RULES, nullable, type FileInfo, type Loose } from '../../files/file-info.js';
import { typeOfName, UNKNOWN_TYPE } from '../../http/content-type.js';
import { parseHttpUrl } from '../../http/url.js';
import { isBlob, isInMemory } from '../../streams/from-content.js';
import { checkFolder, copyFile, moveFile, signalOf } from '../managed.js';
import { withContent } from '../read-content.js';
import { refuseEncodedSource } from '../refusals.js';
import { typeToStore, type TypedContent } from '../stored-type.js';
import { checkKey, keyFault, MAX_KEY_BYTES, missingFile } from '../keys.js';
import { Bucket, OWN_PARAMS, type UploadParams } from './bucket.js';
import { copyObject } from './copy-object.js';
import { deleteObject, FolderDeletion } from './delete-objects.js';
import { pagesBelow } from './list-objects.js';
import { MAX_PART_BYTES, MIN_PART_BYTES, Parts } from './parts.js';
import { inTime } from './deadline.js';
import { isMissing, storeError } from './s3-error.js';
import { findObject, S3File } from './s3-file.js';
import { inStore, type Writing } from './saving.js';
import { NeverOverwriteWriter } from './never-overwrite.js';
import { uploadWhole } from './upload-whole.js';
import { withSaveId } from './write-object.js';
import { urlMaker, type S3UrlOptions, type UrlMaker } from './urls.js';
import {
  aBaseUrl,
  SAVE_RULES,
  type ManagedStorage,
  type SaveInput,
  type SaveOptions,
  type SignalOptions,
  type StoredFile,
} from '../storage.js';

/** Options for {@link S3Storage}. */
export interface S3StorageOptions extends S3UrlOptions {
  /** Your own client, with its credentials, region and endpoint. */
  client: S3Client;
  /** The bucket's name. */
  bucket: string;
  /** The folder in the bucket, such as `'uploads/'`. The slash is added if it is missing. Default: none. */
  prefix?: string | undefined;
  /**
   * How long a download waits for the store's headers, or for its next bytes. Each request of a save or a delete may
   * be without progress for this long too, and longer for the bytes that it sends or joins. Default: 30000.
   */
  timeoutMs?: number | undefined;
  /** Passed to every upload, such as `{ ServerSideEncryption: 'aws:kms', StorageClass: 'STANDARD_IA' }`. Default: none. */
  uploadParams?: UploadParams | undefined;
  /** The bytes in each part of a large upload, 5 MiB or more. An upload has at most 10,000 parts. Default: 8 MiB. */
  partSize?: number | undefined;
  /**
   * Whether the store obeys `If-None-Match: *`, so that a small save is one request. If it does not, `true` lets
   * saves overwrite each other without any error. Default: `true` for AWS.
   */
  conditionalWrites?: boolean | undefined;
}

/** Options for {@link S3Storage.file}. Metadata given here is trusted. With `size`, no HEAD request is made. */
export interface S3FileOptions extends FileInfo {
  /** Reads this version of the object, in a bucket with versioning. Default: the latest. */
  versionId?: string | null | undefined;
  /** Ignored. It lets you pass the result of `saveUpload` as it is. */
  key?: string | undefined;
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
  baseUrl: aBaseUrl,
  publicEndpoint: {
    expected: "a URL such as 'http://localhost:9000'",
    test: (value) => typeof value === 'string' && Boolean(parseHttpUrl(value)),
  },
  url: aFunction,
  uploadParams: {
    expected: `an object of PutObject parameters, other than ${OWN_PARAMS.join(', ')}`,
    test: (value) => isRecord(value) && !OWN_PARAMS.some((name) => name in value),
    secret: true,
  },
  partSize: whole('bytes', MIN_PART_BYTES, MAX_PART_BYTES),
  conditionalWrites: aBoolean,
};

const FILE_RULES: Rules<S3FileOptions> = { ...FILE_INFO_RULES, versionId: nullable(aString), key: aString };

/**
 * Files in Amazon S3, or in any store that has its API. Many instances of an app may share one bucket.
 *
 * @example
 * ```ts
 * const bucket = new S3Storage({ client: new S3Client({ region: 'eu-west-1' }), bucket: 'acme', prefix: 'invoices/' });
 * router.get('/files/*path', requireLogin, storageView(bucket));
 * ```
 */
export class S3Storage implements ManagedStorage {
  readonly #bucket: Bucket;
  readonly #prefix: string;
  readonly #maxKeyBytes: number;
  readonly #partSize: number | undefined;
  readonly #makeUrl: UrlMaker;
  readonly #writer: NeverOverwriteWriter;

  constructor(options: S3StorageOptions) {
    checkOptions('S3Storage', options, RULES);
    const { client, bucket, prefix = '', uploadParams = {}, timeoutMs = 30_000 } = options;
    this.#bucket = new Bucket(client, bucket, uploadParams, timeoutMs);
    this.#prefix = prefix === '' || prefix.endsWith('/') ? prefix : `${prefix}/`;
    this.#maxKeyBytes = MAX_KEY_BYTES - Buffer.byteLength(this.#prefix);
    this.#partSize = options.partSize;
    this.#makeUrl = urlMaker(this.#bucket, options);
    this.#writer = new NeverOverwriteWriter(options.conditionalWrites);
  }

  file(key: string, options: Loose<S3FileOptions> = {}): DownloadFile {
    const { versionId, ...known } = checkOptions<S3FileOptions>('S3Storage.file', options, FILE_RULES);
    if (keyFault(key, this.#maxKeyBytes)) return missingFile(key);
    const id = { Key: this.#prefix + key, ...(versionId && { VersionId: versionId }) };
    delete known.key;
    return new S3File(this.#bucket, id, known, this.#makeUrl);
  }

  async save(key: string, content: SaveInput, options: SaveOptions = {}): Promise<string> {
    const size = knownSizeOf(content);
    const attempt = (isKnownTaken: boolean): Promise<string> =>
      withContent(content, options, async (opened) => {
        checkKey(key, this.#maxKeyBytes);
        const writing = this.#writingOf(key, opened, options);
        const parts = new Parts(opened.chunks, this.#partSize, size);
        const saving = { ...writing, parts };
        const wanted = this.#prefix + key;
        if (!options.overwrite) return this.#writer.save(wanted, saving, isKnownTaken);
        await uploadWhole(saving, wanted, await parts.next());
        return wanted;
      });
    const used = await attempt(false).catch((error: unknown) => {
      // Unlike a stream, this content can be read again.
      if (codeOf(error) === 'KEY_TAKEN' && size !== undefined) return attempt(true);
      throw error;
    });
    return used.slice(this.#prefix.length);
  }

  async delete(key: string): Promise<void> {
    checkKey(key, this.#maxKeyBytes);
    const bucket = this.#bucket;
    await inStore({ bucket, signal: undefined }, deleteObject(bucket, this.#prefix + key));
  }

  async exists(key: string, options?: SignalOptions): Promise<boolean> {
    return (await this.#find(key, signalOf('exists', options))) !== undefined;
  }

  async *list(folder?: string, options?: SignalOptions): AsyncIterable<StoredFile> {
    const prefix = folder === undefined ? this.#prefix : this.#prefixOf(folder);
    const signal = signalOf('list', options);
    for await (const page of pagesBelow(this.#bucket, prefix, signal)) {
      for (const { Key, ...info } of page) {
        signal?.throwIfAborted();
        if (!this.#isFile(Key)) continue;
        const file = new S3File(this.#bucket, { Key }, info, this.#makeUrl, info.etag);
        yield { key: Key.slice(this.#prefix.length), size: info.size, lastModified: info.lastModified, file };
      }
    }
  }

  async copy(from: string, to: string, options: SaveOptions = {}): Promise<string> {
    const { overwrite } = checkOptions<SaveOptions>('copy', options, SAVE_RULES);
    if (overwrite && (await this.#copyInStore(from, to, options))) return to;
    return copyFile(this, from, to, options);
  }

  move(from: string, to: string, options?: SaveOptions): Promise<string> {
    return moveFile(this, (key) => this.#versionAt(key), from, to, options);
  }

  async deleteFolder(folder: string, options?: SignalOptions): Promise<number> {
    const prefix = this.#prefixOf(folder);
    const deletion = new FolderDeletion(this.#bucket, signalOf('deleteFolder', options));
    return await deletion.run(prefix, (Key) => this.#isFile(Key));
  }

  /** Returns false if the content has to be saved instead. It refuses what a save would, in the same order. */
  async #copyInStore(from: string, to: string, options: SaveOptions): Promise<boolean> {
    const source = await this.#find(from, options.signal);
    if (!source) throw new FileNotFoundError();
    refuseEncodedSource(source);
    checkKey(to, this.#maxKeyBytes);
    const content = { given: this.file(from), declaredType: source.contentType };
    return copyObject(this.#writingOf(to, content, options), this.#prefix + from, this.#prefix + to, source);
  }

  #writingOf(key: string, content: TypedContent, options: SaveOptions): Writing {
    const bucket = this.#bucket;
    const ContentType =
      typeToStore(key, content, options) ??
      bucket.uploadParams.ContentType ??
      typeOfName(key) ??
      UNKNOWN_TYPE;
    return { bucket, params: withSaveId({ ...bucket.uploadParams, ContentType }), signal: options.signal };
  }

  async #find(key: string, signal: AbortSignal | undefined): Promise<FileInfo | undefined> {
    if (keyFault(key, this.#maxKeyBytes)) return undefined;
    return await findObject(this.#bucket, this.#prefix + key, signal);
  }

  /** The metadata holds `save-id`, which tells two saves of the same bytes apart. */
  async #versionAt(key: string): Promise<string | undefined> {
    if (keyFault(key, this.#maxKeyBytes)) return undefined;
    const bucket = this.#bucket;
    try {
      const { ETag, LastModified, Metadata } = await bucket.head({ Key: this.#prefix + key }, inTime(bucket));
      return JSON.stringify([ETag, LastModified, Metadata]);
    } catch (error) {
      if (isMissing(error)) return undefined;
      throw storeError(bucket.name, error);
    }
  }

  /** What the keys of a folder's objects start with. */
  #prefixOf(folder: string): string {
    checkFolder(folder, this.#maxKeyBytes);
    return `${this.#prefix}${folder}/`;
  }

  /** A folder marker ends in a slash, and so has no valid key. */
  #isFile(Key: string): boolean {
    return !keyFault(Key.slice(this.#prefix.length), this.#maxKeyBytes);
  }
}

/** The size of content that can be read more than once. A stream has none. */
function knownSizeOf(content: SaveInput): number | undefined {
  if (isBlob(content)) return content.size;
  return isInMemory(content) ? Buffer.byteLength(content) : undefined;
}
