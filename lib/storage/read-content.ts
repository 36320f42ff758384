// Reads the content that is to be saved. It is often an upload, whose client must still be able to receive an error.
import type { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { finished, Readable } from 'node:stream';
import { checkOptions, checkValue, isRecord, type Rule } from '../check-options.js';
import { ignore } from '../errors.js';
import { MEDIA_TYPE, typeOfName } from '../http/content-type.js';
import { canRunScript } from '../http/sandbox.js';
import { ByteStreamReader } from '../streams/from-node-stream.js';
import { contentReader, isAsyncIterable, isBlob, isInMemory, type Content } from '../streams/from-content.js';
import { checkWhole, discard, hold, isSpent, streamSpent } from '../streams/given-stream.js';
import type { Reader } from '../streams/reader.js';
import { SAVE_RULES, type SaveContent, type SaveOptions } from './storage.js';

/** How long an error waits for the rest of an upload: in all, and after the client's last byte. */
const LINGER_MS = 10_000;
const QUIET_MS = 500;

const CONTENT: Rule = {
  expected: 'text, bytes or a stream, or a Blob',
  test: (value) => isInMemory(value) || isBlob(value) || isAsyncIterable(value),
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
  const upload = isUpload(content) ? content : undefined;
  const wasRead = isRequest(content) && (content.readableDidRead || content.readableEnded);
  const expected = wasRead ? Number(content.headers['content-length']) : NaN;
  // Destroying an upload would reset the connection, or stall the form parser.
  const open = (): Reader =>
    upload ? new ByteStreamReader(upload, ignore) : contentReader(content as Content);
  hold(content);
  // A child process may exit while the storage gets ready, and Node then drops output that nobody is reading.
  let reader = content instanceof Socket && !content.errored && !isSpent(content) ? open() : undefined;

  async function* chunks(): AsyncGenerator<Buffer, void> {
    refuseAborted(content);
    if (!reader) checkWhole(content, ALREADY_READ);
    reader ??= open();
    let size = 0;
    for (let chunk; (chunk = await reader.read()); size += chunk.length) yield chunk;
    refuseAborted(content);
    if (size < expected) throw streamSpent(ALREADY_READ);
  }

  try {
    return await use(chunks());
  } finally {
    reader?.close();
    if (upload) await drain(upload);
    else if (!reader) discard(content);
  }
}

// An HTTP/2 request ends without an error when the client cancels it, so half an upload would look whole.
function refuseAborted(content: unknown): void {
  if (isRequest(content) && content.httpVersionMajor >= 2 && Reflect.get(content, 'aborted')) {
    throw Object.assign(new Error('The client cancelled the request'), { code: 'ECONNRESET' });
  }
}

// A connection that closes with unread data is reset, and the client may then never see the response.
async function drain(upload: Readable): Promise<void> {
  const staysOpen =
    isRequest(upload) && upload.httpVersion !== '1.0' && !/close/i.test(upload.headers.connection ?? '');
  upload.resume();
  if (staysOpen || upload.readableEnded || upload.destroyed) return;
  await new Promise<void>((resolve) => {
    const done = (): void => {
      for (const timer of [limit, quiet]) clearTimeout(timer);
      resolve();
    };
    const limit = setTimeout(done, LINGER_MS);
    const quiet = setTimeout(done, QUIET_MS);
    finished(
      upload.on('data', () => quiet.refresh()),
      done,
    );
  });
}

/** The type to store. A Blob's own type may come from a client, so it counts only if it is harmless and needed. */
export function typeToStore(key: string, content: SaveContent, options: SaveOptions): string | undefined {
  const { contentType } = checkOptions<SaveOptions>('save', options, SAVE_RULES);
  const own = isBlob(content) && !typeOfName(key) ? content.type : '';
  return contentType ?? (MEDIA_TYPE.test(own) && !canRunScript(own) ? own : undefined);
}
