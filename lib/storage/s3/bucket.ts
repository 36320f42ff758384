// The read requests to one bucket, with the workarounds that real stores and SDK versions need.
import { randomUUID } from 'node:crypto';
import type { Agent } from 'node:http';
import { Readable } from 'node:stream';
import {
  GetObjectCommand,
  HeadObjectCommand,
  type GetObjectCommandInput,
  type GetObjectCommandOutput,
  type HeadObjectOutput,
  type PutObjectCommandInput,
  type S3Client,
} from '@aws-sdk/client-s3';
import { ignore } from '../../errors.js';
import { parseContentRange } from '../../http/range.js';
import { isMissing, isRefusal, nameOfError, statusOf } from './s3-error.js';

/** Parameters of the SDK's `PutObjectCommand`, such as `ServerSideEncryption`, `StorageClass` or `Tagging`. */
export type UploadParams = Omit<
  PutObjectCommandInput,
  'Bucket' | 'Key' | 'Body' | 'ContentLength' | 'IfMatch' | 'IfNoneMatch'
>;

export type ObjectId = Pick<GetObjectCommandInput, 'VersionId'> & { readonly Key: string };

/** S3 wants these upload parameters again with every later request for the object. */
const REPEATED = /^(?:SSECustomer|RequestPayer$|ExpectedBucketOwner$)/;

const REGION_LOOKUP_MS = 5000;

interface RawResponse {
  readonly statusCode: number;
  readonly headers: Record<string, string>;
}

/** Two clients may reach different stores that have the same bucket and key. */
const clientIds = new WeakMap<S3Client, string>();

export class Bucket {
  readonly client: S3Client;
  readonly name: string;
  readonly uploadParams: UploadParams;
  readonly timeoutMs: number;
  /** The parameters of every request for an object. */
  readonly common: Pick<UploadParams, 'SSECustomerKey'> & { Bucket: string };
  #isKnownToExist = false;
  #hasAnswered = false;
  #redirectedRegion: string | undefined;
  #regionLookup: Promise<unknown> | undefined;

  constructor(client: S3Client, name: string, uploadParams: UploadParams, timeoutMs: number) {
    this.client = client;
    this.name = name;
    this.uploadParams = uploadParams;
    this.timeoutMs = timeoutMs;
    this.common = {
      ...Object.fromEntries(Object.entries(uploadParams).filter(([key]) => REPEATED.test(key))),
      Bucket: name,
    };
    if (!clientIds.has(client)) clientIds.set(client, randomUUID());
  }

  get isDirectoryBucket(): boolean {
    return this.name.endsWith('--x-s3');
  }

  addressOf(id: ObjectId): string {
    return JSON.stringify([clientIds.get(this.client), this.name, id]);
  }

  /** Describes an object. If the answer to HEAD is a refusal or is ambiguous, it asks for the first byte instead. */
  async head(id: ObjectId, abortSignal?: AbortSignal): Promise<HeadObjectOutput> {
    const wantsChecksum = (await this.client.config.responseChecksumValidation()) === 'WHEN_SUPPORTED';
    const command = new HeadObjectCommand({
      ...this.common,
      ...id,
      ChecksumMode: wantsChecksum ? 'ENABLED' : undefined,
    });
    command.middlewareStack.add(
      (next) => async (args) => {
        const result = await next(args);
        this.#noteRegion(result.response as RawResponse);
        return result;
      },
      { step: 'deserialize', priority: 'low' },
    );
    try {
      const head = await this.client.send(command, { abortSignal });
      this.#isKnownToExist = true;
      return head;
    } catch (error) {
      // An answer to HEAD has no body, so a missing bucket looks like a missing object until the bucket is confirmed.
      const isConclusive = isMissing(error) ? this.#isKnownToExist : !isRefusal(error);
      if (isConclusive) throw error;
      return this.#headByGet(id, abortSignal);
    }
  }

  /** Says that the bucket exists, so that a 404 needs no second request. */
  confirm(): void {
    this.#isKnownToExist = true;
  }

  async get(
    input: ObjectId & Pick<GetObjectCommandInput, 'Range' | 'IfMatch'>,
    abortSignal?: AbortSignal,
  ): Promise<GetObjectCommandOutput & { body: Readable }> {
    const command = new GetObjectCommand({ ...this.common, ...input });
    let checksums: Pick<HeadObjectOutput, 'ChecksumCRC32'> = {};
    // When the SDK verifies a checksum, versions such as 3.729 and 3.940 pull the whole object into memory.
    // So it is not shown the checksum headers, and the reader verifies the CRC-32 instead.
    // https://github.com/aws/aws-sdk-js-v3/issues/7657 reports it for 3.958 too.
    command.middlewareStack.add(
      (next) => async (args) => {
        const result = await next(args);
        const response = result.response as RawResponse;
        this.#noteRegion(response);
        const { headers } = response;
        checksums = { ChecksumCRC32: headers['x-amz-checksum-crc32'] };
        for (const name in headers) {
          if (/^x-amz-checksum-(?!type$)/.test(name)) Reflect.deleteProperty(headers, name);
        }
        return result;
      },
      { step: 'deserialize', priority: 'low' },
    );
    const got = await this.client.send(command, { abortSignal });
    // A client that is built on `fetch` gives a web stream.
    const body =
      got.Body instanceof Readable ? got.Body : Readable.from(got.Body?.transformToWebStream() ?? []);
    return { ...got, ...checksums, body };
  }

  /**
   * The bucket's region, if the client reaches it only through `followRegionRedirects`. The SDK does not remember
   * it, and a URL cannot follow such a redirect. If the store has never answered yet, this asks it about `id`.
   */
  async otherRegion(id: ObjectId): Promise<string | undefined> {
    if (!this.client.config.followRegionRedirects) return undefined;
    if (!this.#hasAnswered) {
      // A refusal shows the region too. With no answer at all, the client's region is the best guess for now.
      this.#regionLookup ??= this.head(id, AbortSignal.timeout(REGION_LOOKUP_MS))
        .catch(ignore)
        .finally(() => (this.#regionLookup = undefined));
      await this.#regionLookup;
    }
    return this.#redirectedRegion;
  }

  /** The SDK's socket pool, if requests are waiting for it. */
  fullPool(): Agent | undefined {
    const handler = this.client.config.requestHandler as {
      httpHandlerConfigs?(): Record<string, Agent | undefined>;
    };
    const { httpAgent, httpsAgent } = handler.httpHandlerConfigs?.() ?? {};
    return [httpAgent, httpsAgent].find((agent) => Object.keys(agent?.requests ?? {}).length > 0);
  }

  #noteRegion({ statusCode, headers }: RawResponse): void {
    if (statusCode < 500) this.#hasAnswered = true;
    // These are the statuses after which the SDK tries the region in the header.
    if (statusCode === 301 || statusCode === 400) {
      this.#redirectedRegion = headers['x-amz-bucket-region'] ?? this.#redirectedRegion;
    }
  }

  async #headByGet(id: ObjectId, abortSignal: AbortSignal | undefined): Promise<HeadObjectOutput> {
    const { body, ...got } = await this.get({ ...id, Range: 'bytes=0-0' }, abortSignal).catch(
      (error: unknown) => {
        if (nameOfError(error) === 'NoSuchKey') this.confirm();
        // Only an empty object has no first byte.
        if (statusOf(error) === 416) return this.get(id, abortSignal);
        throw error;
      },
    );
    // Reading one byte keeps the connection for later. A store that ignored the range may be sending far more.
    if (Number(got.ContentLength) <= 1) body.on('error', () => undefined).resume();
    else body.destroy();
    return {
      ...got,
      ContentLength: parseContentRange(got.ContentRange).size ?? got.ContentLength,
      ChecksumCRC32: undefined,
    };
  }
}
