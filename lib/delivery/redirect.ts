import type { FileInfo } from '../files/download-file.js';
import { checkPreconditions, ifRangeHolds } from '../http/preconditions.js';
import { asciiUrl } from '../http/url.js';
import { describe, urlOf, type Description } from '../response/describe.js';
import { routeHeaders, type Context } from './koa-hooks.js';
import type { Reply } from './reply.js';
import type { Transfer } from './transfer.js';

/** Whether `serveMethod` would send this request to the file's own URL. */
export function mayRedirect(transfer: Transfer): boolean {
  const { ctx, response } = transfer;
  // A URL that is signed for GET refuses HEAD.
  if (!response.file.url || ctx.method === 'HEAD' || ctx.status !== 200) return false;
  const { serveMethod = 'auto', limitRate } = transfer.options;
  if (limitRate) return false;
  return serveMethod === 'auto' ? response.file.path === undefined : serveMethod !== 'serve';
}

/** A redirect to the file's URL, unless it has none or would be answered wrongly there. */
export async function redirectReply(transfer: Transfer, info: FileInfo): Promise<Reply | undefined> {
  const { ctx, options, response } = transfer;
  const { file } = response;
  const description = describe(file, info, options, routeHeaders(ctx));
  // No URL can be made to send a sandbox.
  if (description.policy && (options.serveMethod ?? 'auto') === 'auto') return undefined;
  // A file with a path has validators at its URL that are not known here.
  if (file.path === undefined && isSettledHere(ctx, description, info)) return undefined;

  const url = await urlOf(file, description, options);
  if (url === undefined) return undefined;
  const headers = { ...description.headers, 'Cache-Control': 'private, no-store' };
  return { kind: 'redirect', status: 302, headers, handOff: { Location: asciiUrl(url) }, body: '' };
}

// S3 ignores If-Range, and knows nothing of a tag that the app gave the download.
function isSettledHere({ method, headers }: Context, description: Description, info: FileInfo): boolean {
  return (
    checkPreconditions(method, headers, description) === 304 ||
    checkPreconditions(method, headers, info) === 412 ||
    (headers.range !== undefined && !ifRangeHolds(headers, info))
  );
}
