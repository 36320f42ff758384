// Reads the content that is to be saved. It is often an upload, whose client must still be able to receive an error.
import type { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { finished, Readable } from 'node:stream';
import { checkOptions, isRecord } from '../check-options.js';
import { ignore } from '../errors.js';
import { isFileSource, type FileSource } from '../files/file-source.js';
import { essence, informativeType, MEDIA_TYPE, typeOfName } from '../http/content-type.js';
import { canRunScript } from '../http/sandbox.js';
import { NodeStreamReader } from '../streams/from-node-stream.js';
import { contentReader, isBlob, type Content } from '../streams/from-content.js';
import { checkWhole, discard, hold, isSpent, streamSpent } from '../streams/given-stream.js';
import type { Reader } from '../streams/reader.js';
import { checkContent, refuseEncodedRequest } from './refusals.js';
import { SourceContent } from './source-content.js';
import { SAVE_RULES, type SaveContent, type SaveInput, type SaveOptions } from './storage.js';

/** How long an error waits for the rest of an upload: in all, and after the client's last byte. */
const LINGER_MS = 10_000;
const QUIET_MS = 500;

type Use<Result> = (chunks: AsyncGenerator<Buffer, void>) => Promise<Result>;

/** The type that each file source declared when it was last opened for a save. */
const declaredTypes = new WeakMap<FileSource, string | undefined>();

export const ALREADY_READ =
  'something has read this one already. If it is ctx.req, keep the body parser off this route';

export function isRequest(content: unknown): content is IncomingMessage {
  return (
    content instanceof Readable &&
    isRecord(Reflect.get(content, 'headers')) &&
    Boolean(Reflect.get(content, 'method'))
  );
}

/** Whether it is a request, or a file stream from busboy. */
export function isUpload(content: unknown): content is Readable & { truncated?: boolean } {
  return isRequest(content) || (content instanceof Readable && 'truncated' in content);
}

/**
 * Runs `use` on the content's chunks. However that ends, the content is then closed, or drained if it is an upload,
 * or released if it is a file source.
 */
export function withChunks<Result>(content: SaveInput, use: Use<Result>): Promise<Result> {
  return isFileSource(content) ? withSourceChunks(content, use) : withPlainChunks(content, use);
}

async function withSourceChunks<Result>(file: FileSource, use: Use<Result>): Promise<Result> {
  const source = new SourceContent(file);
  try {
    const { info, chunks } = await source.open();
    declaredTypes.set(file, info.contentType);
    return await use(chunks);
  } finally {
    await source.release();
  }
}

async function withPlainChunks<Result>(content: SaveContent, use: Use<Result>): Promise<Result> {
  checkContent(content);
  const minBytes = declaredBytesIfTouched(content);
  hold(content);
  // The content is normally opened when the storage first asks for it. But a child process may exit while the storage
  // gets ready, and Node then drops output that nobody is reading: https://github.com/nodejs/node/issues/7184
  let reader = isLiveSocket(content) ? open(content) : undefined;

  async function* chunks(): AsyncGenerator<Buffer, void> {
    refuseAborted(content);
    if (!reader) {
      checkWhole(content, ALREADY_READ);
      reader = open(content);
    }
    let size = 0;
    for (;;) {
      const chunk = await reader.read();
      if (!chunk) break;
      yield chunk;
      size += chunk.length;
    }
    refuseAborted(content);
    if (minBytes !== undefined && size < minBytes) throw streamSpent(ALREADY_READ);
  }

  try {
    if (isRequest(content)) refuseEncodedRequest(content);
    return await use(chunks());
  } finally {
    reader?.close();
    if (isUpload(content)) await drain(content);
    else if (!reader) discard(content);
  }
}

/**
 * The Content-Length of a request that something has read from already. The app may have put those bytes back, so
 * only counting shows whether the beginning is missing.
 */
function declaredBytesIfTouched(content: SaveContent): number | undefined {
  if (!isRequest(content)) return undefined;
  const wasTouched = content.readableDidRead || content.readableEnded;
  const length = content.headers['content-length'];
  return wasTouched && length !== undefined ? Number(length) : undefined;
}

/** Whether it is a socket, as the output of a child process is, that still has all of its content. */
function isLiveSocket(content: SaveContent): boolean {
  return content instanceof Socket && !content.errored && !isSpent(content);
}

function open(content: SaveContent): Reader {
  // Closing this reader leaves an upload alone. To destroy it would reset the connection, or stall the form parser.
  if (isUpload(content)) return new NodeStreamReader(content, ignore);
  return contentReader(content as Content);
}

// An HTTP/2 request ends without an error when the client cancels it, so half an upload would look whole.
function refuseAborted(content: unknown): void {
  if (isRequest(content) && content.httpVersionMajor >= 2 && Reflect.get(content, 'aborted')) {
    throw Object.assign(new Error('The client cancelled the request'), { code: 'ECONNRESET' });
  }
}

// A connection that closes with unread data is reset, and the client may then never see the response.
async function drain(upload: Readable): Promise<void> {
  upload.resume();
  if (isKeptAlive(upload) || upload.readableEnded || upload.destroyed) return;
  await new Promise<void>((resolve) => {
    const done = (): void => {
      clearTimeout(lingerTimer);
      clearTimeout(quietTimer);
      resolve();
    };
    const lingerTimer = setTimeout(done, LINGER_MS);
    const quietTimer = setTimeout(done, QUIET_MS);
    upload.on('data', () => quietTimer.refresh());
    finished(upload, done);
  });
}

/** Whether the connection outlives the response, so that the rest of the upload can be read after it. */
function isKeptAlive(upload: Readable): boolean {
  if (!isRequest(upload) || upload.httpVersion === '1.0') return false;
  return !/close/i.test(upload.headers.connection ?? '');
}

/** The type to store, if the key's extension is not to decide. Call it inside `withChunks`, which opens a source. */
export function typeToStore(key: string, content: SaveInput, options: SaveOptions): string | undefined {
  const { contentType } = checkOptions<SaveOptions>('save', options, SAVE_RULES);
  if (typeof contentType === 'string') return contentType;
  const ownType = ownTypeOf(content, key);
  if (ownType === undefined || !MEDIA_TYPE.test(ownType)) return undefined;
  // The content's own type may come from a client or an origin. It must not turn "avatar.png" into a web page.
  const isHarmless = !canRunScript(ownType) || essence(ownType) === typeOfName(key);
  return isHarmless ? ownType : undefined;
}

/** A source's declared type counts for more than the key's extension. Its name, and a Blob's type, count for less. */
function ownTypeOf(content: SaveInput, key: string): string | undefined {
  const declared = isFileSource(content) ? informativeType(declaredTypes.get(content), key) : undefined;
  if (declared !== undefined || typeOfName(key)) return declared;
  if (isFileSource(content)) return typeOfName(content.name);
  return isBlob(content) ? content.type : undefined;
}
