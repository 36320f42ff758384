import type { HeadObjectOutput } from '@aws-sdk/client-s3';
import type { UrlOptions } from '../../files/file-source.js';
import type { FileInfo } from '../../files/file-info.js';
import { SAVE_ID_HEADER } from '../../files/remote/http-origin.js';
import type { Origin } from '../../files/remote/origin.js';
import { RemoteFile } from '../../files/remote/remote-file.js';
import { contentCodingOf } from '../../http/content-coding.js';
import { informativeType } from '../../http/content-type.js';
import { parseContentRange, rangeHeader } from '../../http/range.js';
import { isStrong } from '../../http/validators.js';
import { nameOf } from '../keys.js';
import type { Bucket, ObjectId } from './bucket.js';
import { inTime } from './deadline.js';
import { failedLookup, readRefusal } from './read-refusal.js';
import { isMissing } from './s3-error.js';
import { presign, secondsLeftFor, type UrlMaker } from './urls.js';

/** The SDK has a limited pool of connections. A download that pauses for this long gives its own back. */
const STALL_MS = 5000;
/** Four bytes in base64. */
const BASE64_CRC32 = /^[\w+/]{6}==$/;

const ARCHIVE_CLASSES = ['GLACIER', 'DEEP_ARCHIVE'];

/** An object in a store. */
export class S3File extends RemoteFile {
  readonly #bucket: Bucket;
  readonly #id: ObjectId;
  readonly #makeUrl: UrlMaker;

  /** With `listedEtag`, only that version is read. Other bytes must not be sent under the ETag from a listing. */
  constructor(bucket: Bucket, id: ObjectId, known: FileInfo, makeUrl: UrlMaker, listedEtag?: string) {
    super(nameOf(id.Key), originOf(bucket, id, listedEtag), known, bucket.timeoutMs);
    this.#bucket = bucket;
    this.#id = id;
    this.#makeUrl = makeUrl;
  }

  url(options: UrlOptions = {}): Promise<string | undefined> {
    return this.#makeUrl(this.#id, options);
  }

  /** @internal */
  relayUrl(expiresIn: number | undefined): Promise<string | undefined> {
    return presign(this.#bucket, this.#id, { expiresIn });
  }

  /** @internal */
  override secondsLeftFor(url: string): Promise<number> {
    return secondsLeftFor(url, this.#bucket.client);
  }
}

/** Describes the object under a key, or returns nothing if there is none. */
export async function findObject(
  bucket: Bucket,
  Key: string,
  signal: AbortSignal | undefined,
): Promise<FileInfo | undefined> {
  try {
    const head = await bucket.head({ Key }, inTime(bucket, { signal }));
    return infoOf(Key, head, head.ContentLength);
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw failedLookup(bucket.name, error, signal);
  }
}

function originOf(bucket: Bucket, id: ObjectId, listedEtag: string | undefined): Origin {
  function refusal(error: unknown): never {
    throw readRefusal(bucket.name, error);
  }

  return {
    get address() {
      return bucket.addressOf(id);
    },
    stallMs: STALL_MS,
    async probe(signal) {
      const head = await bucket.head(id, bucket.sender(signal)).catch(refusal);
      const relay = { hasMetadata: hasMetadata(head), isArchived: isArchived(head) };
      return { info: infoOf(id.Key, head, head.ContentLength), relay };
    },
    async fetch(range, knownEtag, signal) {
      const etag = listedEtag ?? knownEtag;
      // A weak ETag never satisfies If-Match. The response's own ETag is compared in any case.
      const input = { ...id, Range: range && rangeHeader(range), IfMatch: isStrong(etag) ? etag : undefined };
      const got = await bucket.get(input, bucket.sender(signal)).catch(refusal);
      const part = parseContentRange(got.ContentRange);
      if (!part.range) {
        return { info: infoOf(id.Key, got, got.ContentLength), range: undefined, body: got.body };
      }
      // A checksum that comes with a range may be that of the range.
      const info = { ...infoOf(id.Key, got, part.size), crc32: undefined };
      return { info, range: part.range, body: got.body };
    },
    explainTimeout() {
      const pool = bucket.fullPool();
      if (!pool) return undefined;
      return `All ${pool.maxSockets} connections of the S3 client are in use; raise "maxSockets" in its requestHandler`;
    },
  };
}

/** Every saved object has the id of its save, which the generated nginx config hides by name. */
function hasMetadata({ Metadata = {} }: HeadObjectOutput): boolean {
  return Object.keys(Metadata).some((name) => `x-amz-meta-${name}` !== SAVE_ID_HEADER);
}

function isArchived({ StorageClass, ArchiveStatus, Restore }: HeadObjectOutput): boolean {
  if (Restore?.includes('ongoing-request="false"')) return false;
  return ArchiveStatus !== undefined || ARCHIVE_CLASSES.includes(StorageClass ?? '');
}

function infoOf(key: string, head: HeadObjectOutput, size: number | undefined): FileInfo {
  const crc32 = wholeObjectCrc32(head);
  return {
    size,
    etag: head.ETag,
    lastModified: head.LastModified,
    contentType: informativeType(head.ContentType, key),
    encoding: contentCodingOf(head.ContentEncoding),
    ...(crc32 !== undefined && { crc32 }),
  };
}

// After a multipart upload, the checksum is usually one of the parts' checksums, and not of the content.
function wholeObjectCrc32({ ChecksumCRC32 = '', ChecksumType, ETag }: HeadObjectOutput): number | undefined {
  // Where no type is given, the hyphen in an ETag such as "...-3" shows a multipart upload.
  const isWhole = ChecksumType ? ChecksumType === 'FULL_OBJECT' : !ETag?.includes('-');
  if (!isWhole || !BASE64_CRC32.test(ChecksumCRC32)) return undefined;
  return Buffer.from(ChecksumCRC32, 'base64').readUInt32BE();
}
