import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { URL_EXPIRES_IN, type UrlOptions } from '../../files/file-source.js';
import { urlBelow } from '../../http/url.js';
import type { Bucket, ObjectId } from './bucket.js';

/** Where clients are redirected to. Give at most one of these. Default: a URL that is presigned with your client. */
export interface S3UrlOptions {
  /** The public URL of the bucket's top level, or of a CDN in front of it. URLs are then permanent and unsigned. */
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
  const client = publicEndpoint ? signerFor(bucket.client, publicEndpoint) : bucket.client;
  return (id, options) => presign(client, bucket, id, options);
}

export async function presign(
  client: S3Client,
  bucket: Bucket,
  id: ObjectId,
  options: UrlOptions,
): Promise<string | undefined> {
  // An object that is encrypted with the app's own key can be read only with that key in a header.
  if (bucket.common.SSECustomerKey) return undefined;
  const command = new GetObjectCommand({
    ...bucket.common,
    ...id,
    ResponseContentType: options.contentType,
    ResponseContentDisposition: options.contentDisposition,
    ResponseContentEncoding: options.contentEncoding,
    ResponseCacheControl: options.cacheControl,
  });
  return getSignedUrl(client, command, { expiresIn: options.expiresIn ?? URL_EXPIRES_IN });
}

// The host is part of the signature, so it cannot be replaced afterwards. This client never sends a request.
function signerFor({ config }: S3Client, endpoint: string): S3Client {
  const { region, credentials, forcePathStyle, requestChecksumCalculation, responseChecksumValidation } =
    config;
  return new S3Client({
    endpoint,
    region,
    credentials,
    forcePathStyle,
    requestChecksumCalculation,
    responseChecksumValidation,
  });
}
