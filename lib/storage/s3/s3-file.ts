import type { HeadObjectOutput } from '@aws-sdk/client-s3';
import { FileChangedError, FileNotFoundError } from '../../errors.js';
import type { UrlOptions } from '../../files/file-source.js';
import type { FileInfo } from '../../files/file-info.js';
import { upstreamFailed } from '../../files/remote/origin-request.js';
import type { Origin } from '../../files/remote/origin.js';
import { RemoteFile } from '../../files/remote/remote-file.js';
import { informativeType } from '../../http/content-type.js';
import { parseContentRange, rangeHeader } from '../../http/range.js';
import { isStrong } from '../../http/validators.js';
import { nameOf } from '../keys.js';
import type { Bucket, ObjectId } from './bucket.js';
import { isMissing, nameOfError, statusOf } from './s3-error.js';
import { presign, type UrlMaker } from './urls.js';

/** The SDK has a limited pool of connections. A download that pauses for this long gives its own back. */
const STALL_MS = 5000;
/** Four bytes in base64. */
const BASE64_CRC32 = /^[\w+/]{6}==$/;

/** An object in a store. */
export class S3File extends RemoteFile {
  readonly #bucket: Bucket;
  readonly #id: ObjectId;
  readonly #makeUrl: UrlMaker;

  constructor(
    bucket: Bucket,
    id: ObjectId,
    known: FileInfo,
    makeUrl: UrlMaker,
    timeoutMs: number | undefined,
  ) {
    super(nameOf(id.Key), originOf(bucket, id), known, timeoutMs);
    this.#bucket = bucket;
    this.#id = id;
    this.#makeUrl = makeUrl;
  }

  url(options: UrlOptions = {}): Promise<string | undefined> {
    return this.#makeUrl(this.#id, options);
  }

  /** @internal */
  relayUrl(expiresIn: number | undefined): Promise<string | undefined> {
    return presign(this.#bucket.client, this.#bucket, this.#id, { expiresIn });
  }
}

function originOf(bucket: Bucket, id: ObjectId): Origin {
  function refusal(error: unknown): never {
    if (isMissing(error)) throw new FileNotFoundError(undefined, { cause: error });
    if (nameOfError(error) === 'NoSuchBucket') throw upstreamFailed(`has no bucket "${bucket.name}"`, error);
    const status = statusOf(error);
    if (status === 412 || status === 416) throw new FileChangedError();
    throw status === undefined ? error : upstreamFailed(`answered ${status}`, error);
  }

  return {
    get address() {
      return bucket.addressOf(id);
    },
    stallMs: STALL_MS,
    async probe(signal) {
      const head = await bucket.head(id, signal).catch(refusal);
      const hasMetadata = Object.keys(head.Metadata ?? {}).length > 0;
      return { info: infoOf(id.Key, head, head.ContentLength), relay: { hasMetadata } };
    },
    async fetch(range, etag, signal) {
      // A weak ETag never satisfies If-Match. The response's own ETag is compared in any case.
      const input = { ...id, Range: range && rangeHeader(range), IfMatch: isStrong(etag) ? etag : undefined };
      const got = await bucket.get(input, signal).catch(refusal);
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

function infoOf(key: string, head: HeadObjectOutput, size: number | undefined): FileInfo {
  // `aws-chunked` says how the object was uploaded, not what it is.
  const codings = head.ContentEncoding?.split(/, */).filter(
    (coding) => !['aws-chunked', 'identity', ''].includes(coding),
  );
  const crc32 = wholeObjectCrc32(head);
  return {
    size,
    etag: head.ETag,
    lastModified: head.LastModified,
    contentType: informativeType(head.ContentType, key),
    encoding: codings?.join(', ') || undefined,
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
