// Reads the content that is to be saved. It is often an upload, whose client must still be able to receive an error.
import type { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { finished, Readable } from 'node:stream';
import { checkOptions, checkValue, isRecord, type Rule } from '../check-options.js';
import { ignore } from '../errors.js';
import { MEDIA_TYPE, typeOfName } from '../http/content-type.js';
import { canRunScript } from '../http/sandbox.js';
import { NodeStreamReader } from '../streams/from-node-stream.js';
import { contentReader, isBlob, isInMemory, isStreamed, type Content } from '../streams/from-content.js';
import { checkWhole, discard, hold, isSpent, streamSpent } from '../streams/given-stream.js';
import type { Reader } from '../streams/reader.js';
import { SAVE_RULES, type SaveContent, type SaveOptions } from './storage.js';

/** How long an error waits for the rest of an upload: in all, and after the client's last byte. */
const LINGER_MS = 10_000;
const QUIET_MS = 500;

const CONTENT: Rule = {
  expected: 'text, bytes or a stream, or a Blob',
  test: (value) => isInMemory(value) || isBlob(value) || isStreamed(value),
};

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

/** Runs `use` on the content's chunks. However that ends, the content is then closed, or drained if it is an upload. */
export async function withChunks<Result>(
  content: SaveContent,
  use: (chunks: AsyncGenerator<Buffer, void>) => Promise<Result>,
): Promise<Result> {
  checkValue('save', 'content', content, CONTENT);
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

/** The type to store. A Blob's own type may come from a client, so it counts only if it is harmless and needed. */
export function typeToStore(key: string, content: SaveContent, options: SaveOptions): string | undefined {
  const { contentType } = checkOptions<SaveOptions>('save', options, SAVE_RULES);
  if (typeof contentType === 'string') return contentType;
  if (!isBlob(content) || typeOfName(key)) return undefined;
  const isHarmless = MEDIA_TYPE.test(content.type) && !canRunScript(content.type);
  return isHarmless ? content.type : undefined;
}
