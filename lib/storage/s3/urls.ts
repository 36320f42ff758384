import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { URL_EXPIRES_IN, type UrlOptions } from '../../files/file-source.js';
import { isInline } from '../../http/content-disposition.js';
import { urlBelow } from '../../http/url.js';
import type { Bucket, ObjectId } from './bucket.js';

const ALIYUN_HOST = /\.aliyuncs\.com\.?$/i;
/** Allows for a store's clock that is ahead of ours, and for the time that a browser takes to follow a redirect. */
const MARGIN_SECONDS = 30;
/** The SDK reads the store's clock in whole seconds and after a delay, so a right clock seems to be a little off. */
const CLOCK_NOISE_MS = 5000;

/** The copies of each client that sign for another endpoint or region. */
const signers = new WeakMap<S3Client, Map<string, S3Client>>();

/** Where clients are redirected to. Give at most one of these. Default: a URL that is presigned with your client. */
export interface S3UrlOptions {
  /**
   * The public URL of the bucket's top level, or of a CDN in front of it. URLs are then permanent and unsigned, and
   * cannot carry a download's `filename`, `attachment` or type.
   */
  baseUrl?: string | undefined;
  /** The address at which browsers reach the store, if the app uses another one, as with MinIO in Docker. */
  publicEndpoint?: string | undefined;
  /** Makes the URL, such as a CloudFront signed URL. `key` includes the prefix. Return nothing to stream the file. */
  url?:
    | ((
        key: string,
        options: UrlOptions & { versionId?: string | undefined },
      ) => string | undefined | PromiseLike<string | undefined>)
    | undefined;
}

export type UrlMaker = (id: ObjectId, options: UrlOptions) => Promise<string | undefined>;

export function urlMaker(bucket: Bucket, { baseUrl, publicEndpoint, url }: S3UrlOptions): UrlMaker {
  if ([baseUrl, publicEndpoint, url].filter(Boolean).length > 1) {
    throw new TypeError('S3Storage: give at most one of "baseUrl", "publicEndpoint" and "url"');
  }
  if (url) {
    return async ({ Key, VersionId }, options) =>
      url(Key, {
        ...options,
        expiresIn: options.expiresIn ?? URL_EXPIRES_IN,
        ...(VersionId && { versionId: VersionId }),
      });
  }
  if (baseUrl) {
    return ({ Key, VersionId }) => {
      const query = VersionId ? `?versionId=${encodeURIComponent(VersionId)}` : '';
      return Promise.resolve(urlBelow(baseUrl, Key) + query);
    };
  }
  return (id, options) => presign(bucket, id, options, publicEndpoint);
}

/** Makes a presigned URL for the client's own endpoint, or for `endpoint`. */
export async function presign(
  bucket: Bucket,
  id: ObjectId,
  options: UrlOptions,
  endpoint?: string,
): Promise<string | undefined> {
  // An object that is encrypted with the app's own key can be read only with that key in a header.
  if (bucket.common.SSECustomerKey) return undefined;
  const signer = signerFor(bucket.client, endpoint, await bucket.otherRegion(id));
  const url = await sign(signer, bucket, id, options);
  if (!options.contentType || !(await isAliyun(bucket.client, url))) return url;

  // Aliyun OSS refuses `response-content-type`, and so sends the stored type. That will do for a file that is only
  // saved. Shown inline, it could be HTML where the app has promised an image.
  if (isInline(options.contentDisposition ?? 'attachment')) return undefined;
  return sign(signer, bucket, id, { ...options, contentType: undefined });
}

/** A URL that is signed with temporary credentials dies with them. If their end is unknown, no time is sure. */
export async function secondsLeftFor(url: string, client: S3Client): Promise<number> {
  const query = new URLSearchParams(url.split('?')[1]);
  // A directory bucket's URL is signed with a session of a few minutes, which the SDK keeps to itself.
  if (query.has('X-Amz-S3session-Token')) return 0;
  const signedBy = query.get('X-Amz-Credential');
  if (!signedBy) return Infinity;

  // The credentials may have been renewed since, or the app's `url()` may have used others.
  const { accessKeyId, expiration } = await client.config.credentials();
  if (expiration && signedBy.startsWith(`${accessKeyId}/`)) {
    return Math.floor((expiration.getTime() - storeTime(client)) / 1000) - MARGIN_SECONDS;
  }
  return query.has('X-Amz-Security-Token') ? 0 : Infinity;
}

function sign(signer: S3Client, bucket: Bucket, id: ObjectId, options: UrlOptions): Promise<string> {
  const command = new GetObjectCommand({
    ...bucket.common,
    ...id,
    ResponseContentType: options.contentType,
    ResponseContentDisposition: options.contentDisposition,
    ResponseContentEncoding: options.contentEncoding,
    ResponseCacheControl: options.cacheControl,
  });
  return getSignedUrl(signer, command, {
    expiresIn: options.expiresIn ?? URL_EXPIRES_IN,
    signingDate: new Date(storeTime(bucket.client)),
  });
}

/** The time on the store's clock. The SDK learns it from the store's answers, but does not use it to presign. */
function storeTime(client: S3Client): number {
  const offset = client.config.systemClockOffset;
  return Math.abs(offset) > CLOCK_NOISE_MS ? Date.now() + offset : Date.now();
}

// With `publicEndpoint`, either address may be the one that shows the vendor.
async function isAliyun(client: S3Client, url: string): Promise<boolean> {
  const endpoint = await client.config.endpoint?.();
  return ALIYUN_HOST.test(new URL(url).hostname) || ALIYUN_HOST.test(endpoint?.hostname ?? '');
}

function signerFor(client: S3Client, endpoint: string | undefined, region: string | undefined): S3Client {
  if (!endpoint && !region) return client;
  const byAddress = signers.get(client) ?? new Map<string, S3Client>();
  const address = JSON.stringify([endpoint, region]);
  const signer = byAddress.get(address) ?? newSigner(client, endpoint, region);
  signers.set(client, byAddress.set(address, signer));
  return signer;
}

// The host and the region are signed, so they cannot be replaced afterwards. This client never sends a request.
function newSigner({ config }: S3Client, endpoint: string | undefined, region: string | undefined): S3Client {
  const { credentials, forcePathStyle, requestChecksumCalculation, responseChecksumValidation } = config;
  const { useAccelerateEndpoint, useDualstackEndpoint, useFipsEndpoint } = config;
  const address = endpoint
    ? { endpoint }
    : { endpoint: config.endpoint, useAccelerateEndpoint, useDualstackEndpoint, useFipsEndpoint };
  return new S3Client({
    ...address,
    region: region ?? config.region,
    credentials,
    forcePathStyle,
    requestChecksumCalculation,
    responseChecksumValidation,
  });
}
