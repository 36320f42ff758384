// The read requests to one bucket, with the workarounds that real stores and SDK versions need.
import { randomUUID } from 'node:crypto';
import { IncomingMessage, type Agent } from 'node:http';
import { Readable } from 'node:stream';
import { GetObjectCommand, HeadObjectCommand } from '@aws-sdk/client-s3';
import type * as S3 from '@aws-sdk/client-s3';
import { ignore } from '../../errors.js';
import { parseContentRange } from '../../http/range.js';
import { isMissing, isRefusal, nameOfError, statusOf } from './s3-error.js';

export const OWN_PARAMS = ['Bucket', 'Key', 'Body', 'ContentLength', 'IfMatch', 'IfNoneMatch'] as const;

/** Parameters of the SDK's `PutObjectCommand`, such as `ServerSideEncryption`, `StorageClass` or `Tagging`. */
export type UploadParams = Omit<S3.PutObjectCommandInput, (typeof OWN_PARAMS)[number]>;

export type ObjectId = Pick<S3.GetObjectCommandInput, 'VersionId'> & { readonly Key: string };

/** S3 wants these upload parameters again with every later request for the object. */
const REPEATED = /^(?:SSECustomer|RequestPayer$|ExpectedBucketOwner$)/;

const REGION_LOOKUP_MS = 5000;

export type Send = <Input extends S3.ServiceInputTypes, Output extends S3.ServiceOutputTypes>(
  command: S3.$Command<Input, Output, S3.S3ClientResolvedConfig, S3.ServiceInputTypes, S3.ServiceOutputTypes>,
) => Promise<Output>;

/** A request or a response, as the SDK's HTTP handler sees it. */
interface Message {
  readonly statusCode: number;
  readonly headers: Record<string, string>;
}

/** Two clients may reach different stores that have the same bucket and key. */
const clientIds = new WeakMap<S3.S3Client, string>();

export class Bucket {
  readonly client: S3.S3Client;
  readonly name: string;
  readonly uploadParams: UploadParams;
  readonly timeoutMs: number;
  /** The parameters of every request for an object. */
  readonly common: Pick<UploadParams, 'SSECustomerKey'> & { Bucket: string };
  #isKnownToExist = false;
  #hasAnswered = false;
  #redirectedRegion: string | undefined;
  #regionLookup: Promise<unknown> | undefined;

  constructor(client: S3.S3Client, name: string, uploadParams: UploadParams, timeoutMs: number) {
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

  /** Sends commands until the signal is aborted. `onAttempt` sees each request just before it leaves. */
  sender(abortSignal: AbortSignal | undefined, onAttempt?: (request: Message) => void): Send {
    return (command) => {
      command.middlewareStack.add(
        (next) => async (args) => {
          onAttempt?.(args.request as Message);
          const result = await next(args);
          this.#learnFrom(result.response as Message);
          return result;
        },
        { step: 'deserialize', priority: 'low' },
      );
      return this.client.send(command, { abortSignal });
    };
  }

  /** Describes an object. If the answer to HEAD is a refusal or is ambiguous, it asks for the first byte instead. */
  async head(id: ObjectId, send: Send): Promise<S3.HeadObjectOutput> {
    const wantsChecksum = (await this.client.config.responseChecksumValidation()) === 'WHEN_SUPPORTED';
    const ChecksumMode = wantsChecksum ? 'ENABLED' : undefined;
    try {
      return await send(new HeadObjectCommand({ ...this.common, ...id, ChecksumMode }));
    } catch (error) {
      // An answer to HEAD has no body, so a missing bucket looks like a missing object until the bucket is confirmed.
      const isConclusive = isMissing(error) ? this.#isKnownToExist : !isRefusal(error);
      if (isConclusive) throw error;
      return this.#headByGet(id, send);
    }
  }

  async get(
    input: ObjectId & Pick<S3.GetObjectCommandInput, 'Range' | 'IfMatch'>,
    send: Send,
  ): Promise<S3.GetObjectCommandOutput & { body: Readable }> {
    const command = new GetObjectCommand({ ...this.common, ...input });
    let checksums: Pick<S3.HeadObjectOutput, 'ChecksumCRC32'> = {};
    // When the SDK verifies a checksum, versions such as 3.729 and 3.940 pull the whole object into memory.
    // So it is not shown the checksum headers, and the reader verifies the CRC-32 instead.
    // https://github.com/aws/aws-sdk-js-v3/issues/7657 reports it for 3.958 too.
    command.middlewareStack.add(
      (next) => async (args) => {
        const result = await next(args);
        const { headers } = result.response as Message;
        checksums = { ChecksumCRC32: headers['x-amz-checksum-crc32'] };
        for (const name in headers) {
          if (/^x-amz-checksum-(?!type$)/.test(name)) Reflect.deleteProperty(headers, name);
        }
        return result;
      },
      { step: 'deserialize', priority: 'low' },
    );
    const got = await send(command);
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
      this.#regionLookup ??= this.head(id, this.sender(AbortSignal.timeout(REGION_LOOKUP_MS)))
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

  #learnFrom({ statusCode, headers }: Message): void {
    if (statusCode === 200) this.#isKnownToExist = true;
    if (statusCode < 500) this.#hasAnswered = true;
    // These are the statuses after which the SDK tries the region in the header.
    if (statusCode === 301 || statusCode === 400) {
      this.#redirectedRegion = headers['x-amz-bucket-region'] ?? this.#redirectedRegion;
    }
  }

  async #headByGet(id: ObjectId, send: Send): Promise<S3.HeadObjectOutput> {
    const { body, ...got } = await this.get({ ...id, Range: 'bytes=0-0' }, send).catch((error: unknown) => {
      if (nameOfError(error) === 'NoSuchKey') this.#isKnownToExist = true;
      // Only an empty object has no first byte.
      if (statusOf(error) === 416) return this.get(id, send);
      throw error;
    });
    // Reading a body that has arrived keeps the connection for later. Any other may stall, or be the whole object.
    if (body instanceof IncomingMessage && body.complete) body.on('error', ignore).resume();
    else body.destroy();
    const ContentLength = parseContentRange(got.ContentRange).size ?? got.ContentLength;
    return { ...got, ContentLength, ChecksumCRC32: undefined };
  }
}
