import { createHash } from 'node:crypto';
import { aString, checkOptions, checkValue, required, type Rule, type Rules } from '../check-options.js';
import type { ByteRange } from '../http/range.js';
import {
  contentReader,
  isBlob,
  isInMemory,
  isStreamed,
  toBuffer,
  type BlobLike,
  type Chunks,
  type Content,
} from '../streams/from-content.js';
import { discard, hold, streamSpent } from '../streams/given-stream.js';
import type { PipeableStream } from '../streams/piped-stream.js';
import { bytesReader, sliced, type Reader } from '../streams/reader.js';
import { nextTurn } from '../timers.js';
import { BuiltInFile, SNAPSHOT } from './built-in-file.js';
import { FILE_INFO_RULES, type FileInfo, type Loose } from './file-info.js';
import type { Intent, Snapshot, SourceScope } from './snapshot.js';

/** Generates content when a response body is needed. `signal` is aborted if the client disconnects. */
export type ContentFactory = (options: { signal: AbortSignal | undefined }) => Chunks | Promise<Chunks>;

/** Text, bytes or a Blob (these support ranges), a stream (sent only once), or a function that generates content. */
export type VirtualContent = string | Uint8Array | Blob | AsyncIterable<Uint8Array | string> | ContentFactory;

/** All that {@link VirtualFile} accepts: also an `ArrayBuffer`, an older stream, and a function that returns any kind of content. */
export type VirtualInput =
  | VirtualContent
  | ArrayBuffer
  | BlobLike
  | PipeableStream
  | ((options: { signal: AbortSignal | undefined }) => Content | Promise<Content>);

/** Options for {@link VirtualFile}. Text, bytes and a Blob know their own size. Text and bytes get a hash as ETag. */
export interface VirtualFileOptions extends FileInfo {
  /** The name that the client saves it under. */
  name: string;
}

type Streamed = Exclude<VirtualInput, string | Uint8Array | ArrayBuffer | BlobLike>;

const RULES: Rules<VirtualFileOptions> = { name: required(aString), ...FILE_INFO_RULES };

const CONTENT: Rule = {
  expected: 'text, bytes, a Blob, a stream, or a function that returns one of these or an iterable',
  test: (value) => isInMemory(value) || isBlob(value) || typeof value === 'function' || isStreamed(value),
};

/**
 * Content that the app holds in memory or generates.
 *
 * @example
 * ```ts
 * new VirtualFile(async function* () {
 *   for await (const invoice of invoices.all()) yield `${invoice.number}\n`;
 * }, { name: 'numbers.csv' });
 * ```
 */
export class VirtualFile extends BuiltInFile {
  readonly name: string;
  /** Whether it supports ranges. Text, bytes and a Blob do. */
  readonly seekable: boolean;
  readonly #content: Buffer | Exclude<VirtualInput, string | Uint8Array | ArrayBuffer>;
  readonly #info: FileInfo;
  #hash: Promise<string> | string | undefined;
  #isStreamTaken = false;

  constructor(content: VirtualInput, options: Loose<VirtualFileOptions>) {
    super();
    checkValue('VirtualFile', 'content', content, CONTENT);
    const { name, ...info } = checkOptions<VirtualFileOptions>('VirtualFile', options, RULES);
    const held = isInMemory(content) ? toBuffer(content) : content;
    const size = sizeOf(held);
    if (size !== undefined) info.size ??= size;
    if (size !== undefined && info.size !== size) {
      throw new TypeError(
        `VirtualFile: "size" is ${String(info.size)}, but the content has ${size} bytes; leave it out`,
      );
    }
    if (isBlob(held) && held.type) info.contentType ??= held.type;
    hold(held);
    this.name = name;
    this.seekable = size !== undefined;
    this.#content = held;
    this.#info = info;
  }

  /** Whether `afterDownload()` may have a stream to close. @internal */
  static holdsStream(file: VirtualFile): boolean {
    return !file.seekable && typeof file.#content !== 'function';
  }

  /** Closes a stream that was never sent. */
  afterDownload(): void | Promise<void> {
    if (!this.#isStreamTaken) discard(this.#content);
  }

  /** @internal */
  async [SNAPSHOT](_scope: SourceScope, { expected }: Intent): Promise<Snapshot> {
    const content = this.#content;
    // The content never changes, so it is whichever version the caller expects.
    let info = expected ? { ...expected, size: this.#info.size } : this.#info;
    if (!expected && info.etag === undefined && Buffer.isBuffer(content)) {
      this.#hash ??= hashTag(content);
      // A promise holds the async context that made it, and so a whole request. Only its result is kept.
      this.#hash = await this.#hash;
      info = { ...info, etag: this.#hash };
    }
    return { info, read: (scope, { range }) => this.#read(scope, range) };
  }

  async #read(scope: SourceScope, range: ByteRange | undefined): Promise<Reader> {
    const content = this.#content;
    const end = range && range.end + 1;
    if (Buffer.isBuffer(content)) return bytesReader(content.subarray(range?.start, end));
    if (isBlob(content)) return contentReader(content.slice(range?.start, end));
    const whole = await this.#readStreamed(content, scope);
    return range ? sliced(whole, range) : whole;
  }

  async #readStreamed(content: Streamed, scope: SourceScope): Promise<Reader> {
    if (typeof content === 'function') return contentReader(await content({ signal: scope.signal }));
    if (this.#isStreamTaken) throw streamSpent('give VirtualFile a function that makes one');
    this.#isStreamTaken = true;
    return contentReader(content);
  }
}

function sizeOf(content: unknown): number | undefined {
  if (Buffer.isBuffer(content)) return content.length;
  return isBlob(content) ? content.size : undefined;
}

const STEP_BYTES = 1024 * 1024;

// It works in steps, so that large content does not hold up other requests.
async function hashTag(bytes: Buffer): Promise<string> {
  const hash = createHash('sha256');
  for (let offset = 0; offset < bytes.length; offset += STEP_BYTES) {
    if (offset > 0) await nextTurn();
    hash.update(bytes.subarray(offset, offset + STEP_BYTES));
  }
  return `"${hash.digest('base64url').slice(0, 27)}"`;
}
