import type { DefaultContext, DefaultState, Middleware, ParameterizedContext } from 'koa';
import { aFunction, checkValue } from '../check-options.js';
import type { PortableMiddleware } from '../koa/context.js';
import type { Download } from '../koa/download.js';
import { failBeforeFirstByte } from '../koa/failures.js';
import { RequestState } from '../koa/request-state.js';
import { asDownload, type DownloadOptions, type DownloadResponse } from '../response/download-response.js';
import { ProxiedDownloadResponse } from '../response/proxied-download-response.js';
import { NO_OPTIONS } from '../response/resolve-options.js';
import type { Awaitable } from '../views/download-view.js';
import type { MediaRootOptions } from './media-root.js';

/**
 * Returns a replacement for a download, or nothing to leave it alone.
 * `options` are those that apply: the download's own, and the defaults of `downloads()`.
 */
export type Interceptor<State = DefaultState, Custom = DefaultContext> = (
  download: DownloadResponse,
  ctx: ParameterizedContext<State, Custom>,
  options: Readonly<DownloadOptions>,
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- It lets an interceptor only look.
) => Awaitable<DownloadResponse | undefined | void>;

/** An interceptor with access to the download's state, so that it can share the snapshot. @internal */
export type DownloadHandler = (download: Download) => unknown;

/**
 * Middleware that can replace each download below it before any byte is read. Return a `ProxiedDownloadResponse`
 * to have another server send the file. Interceptors further up the chain then leave it alone. Node still sends it
 * if middleware puts another stream in its place, or if it is a built-in source whose `open()` is overridden.
 *
 * @example
 * ```ts
 * app.use(interceptDownloads((download) => {
 *   const { path } = download.file;
 *   return path ? new ProxiedDownloadResponse(download, { 'X-My-Sendfile': encodeURI(path) }) : undefined;
 * }));
 * ```
 */
export function interceptDownloads<State = DefaultState, Custom = DefaultContext>(
  intercept: Interceptor<State, Custom>,
): PortableMiddleware<State, Custom> {
  checkValue('interceptDownloads', 'intercept', intercept, aFunction);
  return intercepting<State, Custom>({ checkFile: false }, ({ response, ctx, options }) => {
    const { given, isAttachmentByDefault, exactDisposition } = options;
    const isInlineByDefault = !isAttachmentByDefault && !given.inlineTypes && !exactDisposition;
    const visible = isInlineByDefault ? { ...given, attachment: given.attachment ?? false } : given;
    return intercept(response, ctx as ParameterizedContext<State, Custom>, visible);
  });
}

/** `checkFile: false` says that `handle` may offload a file that does not exist on this machine. @internal */
export function intercepting<State, Custom>(
  { checkFile }: Pick<MediaRootOptions, 'checkFile'>,
  handle: DownloadHandler,
): Middleware<State, Custom> {
  const isUnchecked = checkFile === false;
  return function interceptDownloads(ctx, next) {
    const state = RequestState.of(ctx);
    return state.run(NO_OPTIONS, async () => {
      let returned: unknown;
      if (isUnchecked) state.uncheckedInterceptors++;
      try {
        returned = state.takeReturned(await next());
      } finally {
        if (isUnchecked) state.uncheckedInterceptors--;
      }
      const download = state.pending;
      if (!download) return returned;
      const isTaken = ctx.status >= 300 || download.response instanceof ProxiedDownloadResponse;
      if (!isTaken) await offer(download, handle);
      return undefined;
    });
  };
}

async function offer(download: Download, handle: DownloadHandler): Promise<void> {
  try {
    const result = await handle(download);
    if (!result) return;
    const replacement = asDownload(result);
    if (!replacement) {
      throw new TypeError(
        `An interceptor must return a DownloadResponse or nothing; it returned ${typeof result}`,
      );
    }
    download.continueAs(replacement);
    download.ctx.body = replacement;
  } catch (error) {
    failBeforeFirstByte(download, error);
  }
}

/** One view behind one interceptor, as a single middleware. @internal */
export function decorate<State, Custom>(
  owner: string,
  view: Middleware<State, Custom>,
  interceptor: Middleware<State, Custom>,
): Middleware<State, Custom> {
  checkValue(owner, 'view', view, aFunction);
  return (ctx, next): unknown => interceptor(ctx, async () => (await view(ctx, next)) as unknown);
}
