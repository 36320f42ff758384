import type { ParameterizedContext } from 'koa';
import type { Loose } from '../files/file-info.js';
import type { PortableMiddleware } from '../koa/context.js';
import { RequestState } from '../koa/request-state.js';
import { checkDownloadOptions, type DownloadOptions } from '../response/download-response.js';
import { NO_OPTIONS } from '../response/resolve-options.js';

/**
 * Sends the downloads of the routes below it, whether they come from a view, are assigned to `ctx.body`, or are
 * returned. Middleware between this and a route can inspect or replace a download before the file is opened.
 *
 * @param defaults Options for every download below. A download's own options, and headers that its route set, win.
 * @example
 * ```ts
 * app.use(downloads({ inlineTypes: ['application/pdf', 'image/*'] }));
 * router.get('/logo', (ctx) => {
 *   ctx.body = storage.file('logo.png');
 * });
 * ```
 */
export function downloads(defaults: Loose<DownloadOptions> = NO_OPTIONS): PortableMiddleware {
  const checked = checkDownloadOptions('downloads', defaults);
  return function downloads(ctx: ParameterizedContext, next) {
    return RequestState.of(ctx).run(checked, next);
  };
}
