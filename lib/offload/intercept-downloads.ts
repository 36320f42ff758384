import type { DefaultContext, DefaultState, Middleware, ParameterizedContext } from 'koa';
import { aFunction, checkValue } from '../check-options.js';
import { Exchange } from '../delivery/exchange.js';
import { DownloadResponse } from '../response/download-response.js';
import { NO_OPTIONS, type DownloadOptions } from '../response/options.js';
import { ProxiedDownloadResponse } from '../response/proxied-download-response.js';
import type { Awaitable } from '../views/download-view.js';

/**
 * Gives a replacement for a download, or nothing to leave it alone.
 * `options` are those in force: the download's own, and the defaults of `downloads()`.
 */
export type Interceptor<State = DefaultState, Custom = DefaultContext> = (
  download: DownloadResponse,
  ctx: ParameterizedContext<State, Custom>,
  options: Readonly<DownloadOptions>,
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- lets an interceptor only look
) => Awaitable<DownloadResponse | undefined | void>;

/**
 * Middleware that may swap each download below it before any byte is read. Return a `ProxiedDownloadResponse`
 * to have another server send it; interceptors further out then leave it alone.
 */
export function interceptDownloads<State = DefaultState, Custom = DefaultContext>(
  intercept: Interceptor<State, Custom>,
): Middleware<State, Custom> {
  checkValue('interceptDownloads', 'intercept', intercept, aFunction);

  return function interceptDownloads(ctx, next) {
    const exchange = Exchange.of(ctx);
    return exchange.turn(NO_OPTIONS, async () => {
      const returned: unknown = await next();
      if (returned instanceof DownloadResponse) exchange.take(returned);
      const transfer = exchange.pending;
      if (!transfer) return returned;
      if (ctx.status >= 300 || transfer.response instanceof ProxiedDownloadResponse) return undefined;

      let replacement: unknown;
      try {
        replacement = await intercept(transfer.response, ctx, transfer.options);
      } catch (error) {
        if (!transfer.fail(error)) return undefined;
        throw error;
      }
      if (replacement instanceof DownloadResponse) {
        transfer.continueAs(replacement);
        ctx.body = replacement;
      } else if (replacement) {
        throw new TypeError(
          `An interceptor must return a DownloadResponse or nothing; it returned ${typeof replacement}`,
        );
      }
      return undefined;
    });
  };
}

/** One view behind one interceptor, as a single middleware. */
export function decorate<State, Custom>(
  owner: string,
  view: Middleware<State, Custom>,
  interceptor: Middleware<State, Custom>,
): Middleware<State, Custom> {
  checkValue(owner, 'view', view, aFunction);
  return (ctx, next): unknown => interceptor(ctx, async () => (await view(ctx, next)) as unknown);
}
