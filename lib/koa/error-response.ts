// The app's error handler, or Koa's own, writes the response to an error. This file sees to some of its headers.
import type { ServerResponse } from 'node:http';
import { isRecord } from '../check-options.js';
import { DownloadError, isError } from '../errors.js';
import type { Context } from './context.js';
import { dropCorsHeaders, keepCorsHeaders } from './error-cors.js';
import { filterErrors, watchHeaders } from './patches.js';

/** Call it before throwing an error that answers a request for a file. */
export function prepareErrorResponse(ctx: Context, error: unknown): void {
  forbidCaching(ctx);
  if (!isError(error)) return;
  keepCorsHeaders(error, ctx.res);
  // If requests share the error object, another may have put its own headers on it before Koa reads them.
  filterErrors(ctx, (reported) => {
    if (reported === error) keepCorsHeaders(error, ctx.res);
    return true;
  });
  watchHeaders(ctx.res, {
    before(status) {
      dropCorsHeaders(error);
      if (error instanceof DownloadError && status === error.status) keepRetryAfter(error, ctx.res);
      return status;
    },
  });
}

/** Koa sends the headers of an error, but an app's own handler often takes only its status. */
function keepRetryAfter({ headers }: Error & { headers?: unknown }, res: ServerResponse): void {
  const seconds = isRecord(headers) ? headers['Retry-After'] : undefined;
  if (typeof seconds === 'string' && !res.hasHeader('Retry-After')) res.setHeader('Retry-After', seconds);
}

/**
 * A shared cache such as Varnish would give one user's 404 to the next user, whose file exists. The header is set
 * last, because the app may yet catch the error and send something else, or choose a Cache-Control for the error.
 */
export function forbidCaching({ res }: Context): void {
  const meantForTheFile = res.getHeader('Cache-Control');
  watchHeaders(res, {
    before(status) {
      const current = res.getHeader('Cache-Control');
      const isChosen = current !== undefined && current !== meantForTheFile;
      if (status >= 400 && !isChosen) res.setHeader('Cache-Control', 'no-store');
      return status;
    },
  });
}
