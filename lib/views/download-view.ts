import type { DefaultContext, DefaultState, ParameterizedContext } from 'koa';
import { contextMark, takeMaker } from '../async-context.js';
import { aFunction, checkValue } from '../check-options.js';
import { codeOf, DownloadError, FileNotFoundError } from '../errors.js';
import { isFileSource, type DownloadFile, type FileSource } from '../files/file-source.js';
import type { Loose } from '../files/file-info.js';
import { isAnswered } from '../koa/answer.js';
import type { Context, PortableMiddleware } from '../koa/context.js';
import { prepareErrorResponse } from '../koa/error-response.js';
import { RequestState } from '../koa/request-state.js';
import {
  checkDownloadOptions,
  DownloadResponse,
  type DownloadOptions,
} from '../response/download-response.js';
import { NO_OPTIONS } from '../response/resolve-options.js';
import { withOptions } from '../response/with-options.js';

/** A value, or a promise of one. */
export type Awaitable<Value> = Value | PromiseLike<Value>;

/** What a view may return. If it returns nothing and has not answered the request itself, the response is 404. */
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- lets a view end with `return ctx.redirect(...)`
export type Resolved = DownloadResponse | DownloadFile | null | undefined | false | void;

/**
 * A route that sends the file or `DownloadResponse` that `resolve` returns. It needs no other middleware.
 * If `resolve` returns nothing, the response is 404.
 *
 * @param options Options for every download of this view. Those of a returned response win.
 * @example
 * ```ts
 * router.get('/invoices/:id', requireLogin, downloadView(async (ctx) => {
 *   const invoice = await invoices.find(ctx.params.id);
 *   return invoice && storage.file(invoice.key);
 * }));
 * ```
 */
export function downloadView<State = DefaultState, Custom = DefaultContext>(
  resolve: (ctx: ParameterizedContext<State, Custom>) => Awaitable<Resolved | FileSource>,
  options: Loose<DownloadOptions> = NO_OPTIONS,
): PortableMiddleware<State, Custom> {
  checkValue('downloadView', 'resolve', resolve, aFunction);
  const viewOptions = checkDownloadOptions('downloadView', options);

  return function downloadView(ctx: ParameterizedContext<State, Custom>) {
    const state = RequestState.of(ctx);
    state.connect();
    return state.run(NO_OPTIONS, async () => {
      const body: unknown = ctx.body;
      const { status } = ctx;
      const mark = contextMark();
      let found: Resolved | FileSource;
      try {
        found = await resolve(ctx);
      } catch (cause) {
        const error = wrapUnrelatedEnoent(cause);
        prepareErrorResponse(ctx, error);
        throw error;
      }
      if (found) assignAsMaker(ctx, found, viewOptions, mark);
      else if (ctx.body instanceof DownloadResponse) ctx.body = withOptions(ctx.body, viewOptions);
      else if (!hasAnswered(ctx, body, status)) throw new FileNotFoundError();
    });
  };
}

/** The view may have made its file inside an AsyncLocalStorage of its own, which has ended by now. */
function assignAsMaker(ctx: Context, found: object, options: DownloadOptions, mark: number): void {
  const assign = (): void => {
    ctx.response.body = toResponse(found, options);
  };
  const maker = takeMaker(found, mark);
  if (maker) maker.run(assign);
  else assign();
}

function toResponse(found: unknown, options: DownloadOptions): DownloadResponse {
  if (found instanceof DownloadResponse) return withOptions(found, options);
  if (isFileSource(found)) return new DownloadResponse(found, options);
  throw new TypeError(
    `A download view must return a DownloadResponse, a file source such as new LocalFile(path), or nothing; it returned ${typeof found}`,
  );
}

// A status that earlier middleware has set does not count as the view's answer.
function hasAnswered(ctx: Context, bodyBefore: unknown, statusBefore: number): boolean {
  const isPreset = statusBefore !== 404 && ctx.status === statusBefore && ctx.body === bodyBefore;
  return isPreset ? ctx.respond === false || ctx.headerSent : isAnswered(ctx);
}

// Koa 2 answers any ENOENT with 404, so a missing config file would look like a missing download.
function wrapUnrelatedEnoent(error: unknown): unknown {
  if (codeOf(error) !== 'ENOENT' || Object.hasOwn(error as object, 'status')) return error;
  return new DownloadError('The view failed because a file other than the download is missing', {
    code: 'VIEW_FAILED',
    cause: error,
  });
}
