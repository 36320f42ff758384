// Converts the kinds of content that apps give us into readers.
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { isRecord, isTextOrBytes } from '../check-options.js';
import { IteratorReader } from './from-iterator.js';
import { NodeStreamReader } from './from-node-stream.js';
import { checkWhole, discard, hold, isWebStream, takeIterator, takeStandIn } from './given-stream.js';
import { isPipeable, type PipeableStream } from './piped-stream.js';
import { bytesReader, type Reader } from './reader.js';

/** A stream, or any iterable, of bytes or text. Text is sent as UTF-8. */
export type Chunks = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>;

/** The part of a `Blob` or `File` that is needed. Node's and the DOM's types both match it. */
export interface BlobLike {
  /** The length in bytes. */
  readonly size: number;
  /** The media type, or `''`. */
  readonly type: string;
  /** Returns a part of the content. */
  slice(start?: number, end?: number): BlobLike;
  /** Reads the content. */
  arrayBuffer(): Promise<ArrayBuffer>;
}

export type Content = string | Uint8Array | ArrayBuffer | BlobLike | Chunks | PipeableStream;

const BLOB_STEP_BYTES = 1024 * 1024;

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

export function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.iterator in value;
}

/** Whether it is a stream of any kind, or an async generator. */
export function isStreamed(value: unknown): boolean {
  return isAsyncIterable(value) || isPipeable(value);
}

// This checks the shape, because `instanceof` fails across realms and for polyfills.
export function isBlob(value: unknown): value is BlobLike {
  return isRecord(value) && typeof value.arrayBuffer === 'function' && typeof value.slice === 'function';
}

export function isInMemory(value: unknown): value is string | Uint8Array | ArrayBuffer {
  return isTextOrBytes(value) || types.isArrayBuffer(value);
}

/** Views bytes as a Buffer without copying them, or encodes text. */
export function toBuffer(content: string | Uint8Array | ArrayBuffer): Buffer {
  if (typeof content === 'string') return Buffer.from(content);
  if (types.isArrayBuffer(content)) return Buffer.from(content);
  return Buffer.from(content.buffer, content.byteOffset, content.byteLength);
}

export function contentReader(content: Content): Reader {
  if (isInMemory(content)) return bytesReader(toBuffer(content));
  if (isBlob(content)) return new IteratorReader(blobChunks(content));
  checkWhole(content, 'this one was read before we could send it. Give VirtualFile a function that makes it');
  if (content instanceof Readable && !content.readableObjectMode) return new NodeStreamReader(content);
  if (isWebStream(content)) return new IteratorReader(webChunks(content));
  hold(content);
  const standIn = takeStandIn(content);
  if (standIn) {
    return new IteratorReader(standIn[Symbol.asyncIterator](), () => {
      standIn.destroy();
      discard(content);
    });
  }
  if (!isAsyncIterable(content) && !isIterable(content)) {
    throw new TypeError(
      `Content must be text, bytes, a Blob, a stream or an iterable, not ${typeof content}`,
    );
  }
  return new IteratorReader(takeIterator(content), () => discard(content));
}

// A web stream's own iterator cannot be closed while it waits for a chunk. Its reader can.
function webChunks(stream: ReadableStream<unknown>): AsyncIterator<unknown> {
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

// Blob.stream() may copy the whole Blob at once.
async function* blobChunks(blob: BlobLike): AsyncGenerator<Uint8Array> {
  for (let offset = 0; offset < blob.size; offset += BLOB_STEP_BYTES) {
    yield new Uint8Array(await blob.slice(offset, offset + BLOB_STEP_BYTES).arrayBuffer());
  }
}
