import { Readable } from 'node:stream';
import type { FileInfo } from '../files/download-file.js';
import { FileChangedError } from '../files/file-changed.js';
import { checkPreconditions, ifRangeHolds } from '../http/preconditions.js';
import { parseRange, type ByteRange } from '../http/range.js';
import { describe, headersOf, type Description } from '../response/describe.js';
import { ProxiedDownloadResponse } from '../response/proxied-download-response.js';
import { BodyStream } from './body-stream.js';
import { multipartContent, rangeContent, wholeContent, type Content } from './content.js';
import { routeHeaders, type Context } from './koa-hooks.js';
import { mayRedirect, redirectReply } from './redirect.js';
import type { Reply } from './reply.js';
import type { Transfer } from './transfer.js';

const ATTEMPTS = 3;

/** Works out the answer to a download. If bytes are due, the first of them are in hand when this resolves. */
export async function decide(transfer: Transfer): Promise<Reply> {
  const { ctx, response } = transfer;
  // A front server turns any other status into 200, or sends no file.
  if (response instanceof ProxiedDownloadResponse && ctx.status === 200) {
    return handOff(transfer, response, response.handOff.info ?? (await transfer.stat()));
  }
  let info = await transfer.stat();
  const redirect = mayRedirect(transfer) ? await redirectReply(transfer, info) : undefined;
  if (redirect) return redirect;
  for (let attempt = 1; ; attempt++) {
    try {
      return await serve(transfer, info);
    } catch (error) {
      if (!(error instanceof FileChangedError) || attempt === ATTEMPTS) throw error;
      info = error.now?.file === response.file ? error.now.info : await transfer.stat();
    }
  }
}

function handOff({ ctx, options }: Transfer, response: ProxiedDownloadResponse, info: FileInfo): Reply {
  const isValidatedHere = response.handOff.validatedBy !== 'server';
  const known = isValidatedHere ? info : { contentType: info.contentType, encoding: info.encoding };
  const description = describe(response.file, known, options, routeHeaders(ctx));
  const headers = headersOf(description, response.handOff.cacheControl);
  // With no validator at all there is nothing to judge by, and the server may have its own.
  const canJudge = isValidatedHere && (description.etag ?? description.lastModified) !== undefined;
  const ended = canJudge ? conditionalReply(ctx, description, headers) : undefined;
  // Of all empty bodies, only the string gets past koa-compress and @koa/etag unchanged.
  return ended ?? { kind: 'hand-off', status: 200, headers, handOff: response.headers, body: '' };
}

function serve(transfer: Transfer, info: FileInfo): Reply | Promise<Reply> {
  const { ctx, options, response } = transfer;
  const { file } = response;
  const description = describe(file, info, options, routeHeaders(ctx));
  const headers = headersOf(description);
  const size = file.seekable && ctx.status === 200 ? info.size : undefined;
  headers['Accept-Ranges'] = size === undefined ? 'none' : 'bytes';

  const ended = ctx.status === 200 ? conditionalReply(ctx, description, headers) : undefined;
  if (ended) return ended;
  if (ctx.method === 'HEAD') {
    return { kind: 'empty', status: ctx.status, headers, body: Readable.from([]), length: info.size };
  }

  const source = { file, info, transfer };
  const ranges = size === undefined ? undefined : requestedRanges(ctx, description, size);
  if (!ranges || size === undefined) return send(transfer, ctx.status, headers, wholeContent(source));
  const [range] = ranges;
  if (!range) return { kind: 'empty', status: 416, headers: { 'Content-Range': `bytes */${size}` } };
  const content =
    ranges.length === 1
      ? rangeContent(source, range, size)
      : multipartContent(source, ranges, size, description.contentType);
  return send(transfer, 206, { ...headers, ...content.headers }, content);
}

function conditionalReply(
  ctx: Context,
  description: Description,
  headers: Reply['headers'],
): Reply | undefined {
  const status = checkPreconditions(ctx.method, ctx.headers, description);
  // A cache overwrites its stored headers with those of a 304, so the sandbox must be among them.
  return status && { kind: 'empty', status, headers: status === 304 ? headers : {} };
}

function requestedRanges(ctx: Context, description: Description, size: number): ByteRange[] | undefined {
  const { range } = ctx.headers;
  if (range === undefined || ctx.method !== 'GET' || !ifRangeHolds(ctx.headers, description)) {
    return undefined;
  }
  const ranges = parseRange(range, size);
  // Clients would take the Content-Encoding for that of the multipart envelope.
  return description.encoding && ranges && ranges.length > 1 ? undefined : ranges;
}

async function send(
  transfer: Transfer,
  status: number,
  headers: Reply['headers'],
  content: Content,
): Promise<Reply> {
  const { length } = content;
  const reader = await transfer.open(content);
  // Read now, so that a source that fails at once is an ordinary error for the app's handlers.
  const first = (await reader.read()) ?? Buffer.alloc(0);
  // @koa/etag would give a Buffer that is only a range a tag of its own.
  const isAll = first.length === 0 || (first.length === length && status !== 206);
  if (isAll) reader.close();
  const body = isAll ? first : new BodyStream(first, reader, (error) => transfer.breakOff(error));
  return { kind: 'content', status, headers, body, length: isAll ? first.length : length };
}
