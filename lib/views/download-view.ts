import type { DefaultContext, DefaultState, Middleware, ParameterizedContext } from 'koa';
import { aFunction, checkOptions, checkValue } from '../check-options.js';
import { Exchange } from '../delivery/exchange.js';
import { isAnswered, type Context } from '../delivery/koa-hooks.js';
import { codeOf, DownloadError, FileNotFoundError } from '../errors.js';
import { isDownloadFile, type DownloadFile } from '../files/download-file.js';
import { DownloadResponse, withOptions } from '../response/download-response.js';
import { NO_OPTIONS, OPTION_RULES, type DownloadOptions } from '../response/options.js';

/** A value, or a promise of one. */
export type Awaitable<Value> = Value | PromiseLike<Value>;

/** What a view may find. Nothing is 404, unless the view has answered the request itself. */
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- lets a view end with `return ctx.redirect(...)`
export type Resolved = DownloadResponse | DownloadFile | null | undefined | false | void;

/**
 * A route that answers with the download that `resolve` finds. It needs no other middleware.
 *
 * @param options For every download of this view. Those of a returned response win.
 */
export function downloadView<State = DefaultState, Custom = DefaultContext>(
  resolve: (ctx: ParameterizedContext<State, Custom>) => Awaitable<Resolved>,
  options: DownloadOptions = NO_OPTIONS,
): Middleware<State, Custom> {
  checkValue('downloadView', 'resolve', resolve, aFunction);
  checkOptions('downloadView', options, OPTION_RULES);

  return function downloadView(ctx) {
    const exchange = Exchange.of(ctx);
    exchange.expectDownload();
    return exchange.turn(NO_OPTIONS, async () => {
      const body: unknown = ctx.body;
      const { status } = ctx;
      let found: Resolved;
      try {
        found = await resolve(ctx);
      } catch (error) {
        throw notTheFile(error);
      }
      if (found) ctx.body = toResponse(found, options);
      else if (ctx.body instanceof DownloadResponse) ctx.body = withOptions(ctx.body, options);
      else if (!hasAnswered(ctx, body, status)) throw new FileNotFoundError();
    });
  };
}

function toResponse(found: unknown, options: DownloadOptions): DownloadResponse {
  if (found instanceof DownloadResponse) return withOptions(found, options);
  if (isDownloadFile(found)) return new DownloadResponse(found, options);
  throw new TypeError(
    `A download view must return a DownloadResponse, a file wrapper such as new LocalFile(path), or nothing; it returned ${typeof found}`,
  );
}

// A status that earlier middleware preset is no answer from the view.
function hasAnswered(ctx: Context, bodyBefore: unknown, statusBefore: number): boolean {
  const isPreset = statusBefore !== 404 && ctx.status === statusBefore && ctx.body === bodyBefore;
  return isPreset ? ctx.respond === false || ctx.headerSent : isAnswered(ctx);
}

// Koa 2 answers any ENOENT with 404, and a missing config file would pass for a missing download.
function notTheFile(error: unknown): unknown {
  if (codeOf(error) !== 'ENOENT' || Object.hasOwn(error as object, 'status')) return error;
  return new DownloadError('The view failed on a file of its own', { code: 'VIEW_FAILED', cause: error });
}
