// Opens the content that is to be saved, and disposes of it however the save ends.
import { Socket } from 'node:net';
import { isSignal, unlessAborted } from '../abort.js';
import { isRecord } from '../check-options.js';
import { ignore } from '../errors.js';
import { isFileSource, type FileSource } from '../files/file-source.js';
import { NodeStreamReader } from '../streams/from-node-stream.js';
import { contentReader, type Content } from '../streams/from-content.js';
import { checkWhole, discard, hold, isSpent } from '../streams/given-stream.js';
import type { Reader } from '../streams/reader.js';
import { ALREADY_READ, checkContent, refuseEncodedRequest } from './refusals.js';
import { refuseDroppedRequest, RequestReader } from './request-content.js';
import { SourceContent } from './source-content.js';
import type { SaveContent, SaveInput, SaveOptions } from './storage.js';
import { drain, isRequest, isUpload } from './uploads.js';

/** Content that a storage can read. */
export interface OpenContent {
  readonly given: SaveInput;
  /** They end without an error only if the content was whole, and the save has not been aborted. */
  readonly chunks: AsyncGenerator<Buffer, void>;
  /** The media type that a file source has declared. */
  readonly declaredType?: string | undefined;
}

type Use<Result> = (content: OpenContent) => Promise<Result>;

/**
 * Runs `use` on the content. However that ends, the content is then closed, or drained if it is an upload, or released
 * if it is a file source. So `use` is the place to check the options, which are taken here as the app gave them.
 * `storedFile` gives the file that is under the key now.
 */
export function withContent<Result>(
  content: SaveInput,
  options: SaveOptions,
  use: Use<Result>,
  storedFile?: () => FileSource,
): Promise<Result> {
  const given: SaveOptions = isRecord(options) ? options : {};
  const signal = isSignal(given.signal) ? given.signal : undefined;
  if (!isFileSource(content)) return withPlainContent(content, signal, use);
  return withSource(new SourceContent(content, given.overwrite ? storedFile : undefined), signal, use);
}

async function withSource<Result>(
  source: SourceContent,
  signal: AbortSignal | undefined,
  use: Use<Result>,
): Promise<Result> {
  try {
    signal?.throwIfAborted();
    const { contentType } = await unlessAborted(source.open(), signal);
    return await use({
      given: source.file,
      chunks: chunksOf(() => source, signal),
      declaredType: contentType,
    });
  } finally {
    await source.release();
  }
}

async function withPlainContent<Result>(
  content: SaveContent,
  signal: AbortSignal | undefined,
  use: Use<Result>,
): Promise<Result> {
  checkContent(content);
  hold(content);
  let reader: Reader | undefined;
  const opened = (): Reader => (reader ??= open(content));
  try {
    signal?.throwIfAborted();
    if (isRequest(content)) {
      refuseEncodedRequest(content);
      refuseDroppedRequest(content);
    }
    if (cannotWait(content)) opened();
    return await use({ given: content, chunks: chunksOf(opened, signal) });
  } finally {
    reader?.close();
    if (isUpload(content)) await unlessAborted(drain(content), signal).catch(ignore);
    else if (!reader) discard(content);
  }
}

async function* chunksOf(
  opened: () => Pick<Reader, 'read'>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Buffer, void> {
  for (;;) {
    signal?.throwIfAborted();
    const chunk = await unlessAborted(opened().read(), signal);
    if (!chunk) return;
    yield chunk;
  }
}

/**
 * Content is normally opened when the storage first asks for it. But while the storage gets ready, the response to a
 * request may leave, or a child process may exit (https://github.com/nodejs/node/issues/7184). Node then drops what
 * nobody is reading.
 */
function cannotWait(content: SaveContent): boolean {
  const isLive = isRequest(content) || content instanceof Socket;
  return isLive && !content.errored && !isSpent(content);
}

function open(content: SaveContent): Reader {
  checkWhole(content, ALREADY_READ);
  if (isRequest(content)) return new RequestReader(content);
  // Closing this reader leaves the stream alone. To destroy it would stall the form parser.
  if (isUpload(content)) return new NodeStreamReader(content, ignore);
  return contentReader(content as Content);
}
