import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import {
  GetObjectCommand,
  HeadObjectCommand,
  type HeadObjectOutput,
  type S3Client,
} from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { FileChangedError, FileNotFoundError } from '../../errors.js';
import { URL_EXPIRES_IN, type UrlOptions } from '../../files/download-file.js';
import type { FileInfo } from '../../files/metadata.js';
import { upstreamFailed } from '../../files/remote/call.js';
import { RemoteFile, type Origin } from '../../files/remote/remote-file.js';
import { typeOfName } from '../../http/content-type.js';
import { parseContentRange, rangeHeader } from '../../http/range.js';
import { canRunScript } from '../../http/sandbox.js';
import { nameOf } from '../keys.js';
import { isMissing, statusOf } from './s3-error.js';

/** An object, in the SDK's words. */
export interface Address {
  readonly Bucket: string;
  readonly Key: string;
}

/** Two clients may reach different stores that have the same bucket and key. */
const clientIds = new WeakMap<S3Client, string>();

/** An object in a store. Its URL is presigned. */
export class S3File extends RemoteFile {
  readonly #client: S3Client;
  readonly #address: Address;

  constructor(client: S3Client, address: Address, known: FileInfo, timeoutMs: number | undefined) {
    super(nameOf(address.Key), originOf(client, address), known, timeoutMs);
    this.#client = client;
    this.#address = address;
  }

  url(options: UrlOptions = {}): Promise<string> {
    const command = new GetObjectCommand({
      ...this.#address,
      ResponseContentType: options.contentType,
      ResponseContentDisposition: options.contentDisposition,
      ResponseContentEncoding: options.contentEncoding,
      ResponseCacheControl: options.cacheControl,
    });
    return getSignedUrl(this.#client, command, { expiresIn: options.expiresIn ?? URL_EXPIRES_IN });
  }
}

function originOf(client: S3Client, address: Address): Origin {
  if (!clientIds.has(client)) clientIds.set(client, randomUUID());
  return {
    address: JSON.stringify([clientIds.get(client), address]),
    async probe(abortSignal) {
      const head = await client.send(new HeadObjectCommand(address), { abortSignal }).catch(refusal);
      return { info: infoOf(address.Key, head, head.ContentLength) };
    },
    async fetch(range, etag, abortSignal) {
      const command = new GetObjectCommand({ ...address, Range: range && rangeHeader(range), IfMatch: etag });
      const got = await client.send(command, { abortSignal }).catch(refusal);
      const part = parseContentRange(got.ContentRange);
      const info = infoOf(address.Key, got, part.range ? part.size : got.ContentLength);
      // A client that is built on `fetch` gives a web stream.
      const body =
        got.Body instanceof Readable ? got.Body : Readable.from(got.Body?.transformToWebStream() ?? []);
      return { info, range: part.range, body };
    },
  };
}

function refusal(error: unknown): never {
  if (isMissing(error)) throw new FileNotFoundError(undefined, { cause: error });
  const status = statusOf(error);
  if (status === 412 || status === 416) throw new FileChangedError();
  throw typeof status === 'number' ? upstreamFailed(`answered ${status}`, error) : error;
}

function infoOf(key: string, head: HeadObjectOutput, size: number | undefined): FileInfo {
  // Stores say this when nobody gave a type, and the name may know better. Never so as to let a script run.
  const isUntyped =
    /^(?:application|binary)\/octet-stream$/.test(head.ContentType ?? '') &&
    !canRunScript(typeOfName(key) ?? '');
  // `aws-chunked` tells how the object was uploaded, not what it is.
  const codings = head.ContentEncoding?.split(/, */).filter(
    (coding) => !/^(?:aws-chunked|identity|)$/.test(coding),
  );
  return {
    size,
    etag: head.ETag,
    lastModified: head.LastModified,
    contentType: isUntyped ? undefined : head.ContentType,
    encoding: codings?.join(', ') || undefined,
  };
}
