import { Blob } from 'node:buffer';
import { createHash } from 'node:crypto';
import { Stream, type Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import {
  aString,
  checkOptions,
  checkValue,
  isTextOrBytes,
  required,
  type Rule,
  type Rules,
} from '../check-options.js';
import { DownloadError } from '../errors.js';
import { FILE_INFO_RULES, type DownloadFile, type FileInfo, type OpenOptions } from './download-file.js';
import {
  discard,
  ignore,
  isAsyncIterable,
  iterableReader,
  toBuffer,
  type Chunks,
} from './iterable-reader.js';
import { ReaderStream } from './reader-stream.js';
import { bytesReader, type Reader } from './reader.js';
import { RELEASE } from './release.js';

/** Makes content when bytes are due. `signal` is aborted if the client leaves. */
export type ContentFactory = (options: { signal: AbortSignal | undefined }) => Chunks | Promise<Chunks>;

/** Text, bytes or a Blob (these can seek); a stream (sent once); or a function that gives a stream or iterable. */
export type VirtualContent = string | Uint8Array | Blob | AsyncIterable<Uint8Array | string> | ContentFactory;

/** For {@link VirtualFile}. Text, bytes and a Blob know their own size; text and bytes get a hash as ETag. */
export interface VirtualFileOptions extends FileInfo {
  /** The name that the client saves it under. */
  name: string;
}

const RULES: Rules<VirtualFileOptions> = { name: required(aString), ...FILE_INFO_RULES };

const CONTENT: Rule = {
  expected: 'text, bytes, a Blob, a stream, or a function that gives a stream or an iterable',
  test: (value) =>
    isTextOrBytes(value) || value instanceof Blob || typeof value === 'function' || isAsyncIterable(value),
};

/** Content that the app holds or generates. */
export class VirtualFile implements DownloadFile {
  readonly name: string;
  readonly seekable: boolean;
  readonly #content: Buffer | Exclude<VirtualContent, string | Uint8Array>;
  readonly #info: FileInfo;
  #hash: Promise<string> | undefined;
  #spent = false;

  constructor(content: VirtualContent, options: VirtualFileOptions) {
    checkValue('VirtualFile', 'content', content, CONTENT);
    checkOptions('VirtualFile', options, RULES);
    const { name, ...info } = options;
    const held = isTextOrBytes(content) ? toBuffer(content) : content;
    const size = Buffer.isBuffer(held) ? held.length : held instanceof Blob ? held.size : undefined;
    if (size !== undefined && (info.size ??= size) !== size) {
      throw new TypeError(
        `VirtualFile: "size" is ${info.size}, but the content has ${size} bytes; leave it out`,
      );
    }
    if (held instanceof Blob && held.type) info.contentType ??= held.type;
    // A stream may fail before anyone reads it. The first read will say so.
    if (held instanceof Stream) held.on('error', ignore);
    this.name = name;
    this.seekable = size !== undefined;
    this.#content = held;
    this.#info = info;
  }

  async stat(): Promise<FileInfo> {
    if (this.#info.etag !== undefined || !Buffer.isBuffer(this.#content)) return { ...this.#info };
    return { ...this.#info, etag: await (this.#hash ??= hashTag(this.#content)) };
  }

  async open(options: OpenOptions = {}): Promise<Readable> {
    return new ReaderStream(await this.#reader(options));
  }

  /** @internal */
  [RELEASE](): undefined {
    if (!this.#spent) discard(this.#content);
  }

  async #reader({ range, signal }: OpenOptions): Promise<Reader> {
    const content = this.#content;
    const end = range && range.end + 1;
    if (Buffer.isBuffer(content)) return bytesReader(content.subarray(range?.start, end));
    if (content instanceof Blob) return iterableReader(blobChunks(content.slice(range?.start, end)));
    if (typeof content === 'function') {
      const made = await content({ signal });
      // Text and bytes are iterable too, but not by the chunk.
      return isTextOrBytes(made) ? bytesReader(toBuffer(made)) : iterableReader(made);
    }
    if (this.#spent) {
      throw new DownloadError('A stream can be sent only once; give VirtualFile a function that makes one', {
        code: 'STREAM_SPENT',
      });
    }
    this.#spent = true;
    return iterableReader(content);
  }
}

const STEP_BYTES = 1024 * 1024;

// Blob.stream() may copy the whole Blob at once.
async function* blobChunks(blob: Blob): AsyncGenerator<Uint8Array> {
  for (let offset = 0; offset < blob.size; offset += STEP_BYTES) {
    yield new Uint8Array(await blob.slice(offset, offset + STEP_BYTES).arrayBuffer());
  }
}

// In steps, so that large content does not hold up other requests.
async function hashTag(bytes: Buffer): Promise<string> {
  const hash = createHash('sha256');
  for (let offset = 0; offset < bytes.length; offset += STEP_BYTES) {
    if (offset > 0) await setImmediate();
    hash.update(bytes.subarray(offset, offset + STEP_BYTES));
  }
  return `"${hash.digest('base64url').slice(0, 27)}"`;
}
