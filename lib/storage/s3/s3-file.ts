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

const STALL_MS = 5000;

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
      const info = infoOf(id.Key, got, part.range ? part.size : got.ContentLength);
      return { info: part.range ? { ...info, crc32: undefined } : info, range: part.range, body: got.body };
    },
    explainTimeout() {
      const pool = bucket.fullPool();
      return (
        pool &&
        `All ${pool.maxSockets} connections of the S3 client are in use; raise "maxSockets" in its requestHandler`
      );
    },
  };
}

function infoOf(key: string, head: HeadObjectOutput, size: number | undefined): FileInfo {
  // `aws-chunked` says how the object was uploaded, not what it is.
  const codings = head.ContentEncoding?.split(/, */).filter(
    (coding) => !/^(?:aws-chunked|identity|)$/.test(coding),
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
  const isWhole = ChecksumType ? ChecksumType === 'FULL_OBJECT' : !ETag?.includes('-');
  return isWhole && /^[\w+/]{6}==$/.test(ChecksumCRC32)
    ? Buffer.from(ChecksumCRC32, 'base64').readUInt32BE()
    : undefined;
}
