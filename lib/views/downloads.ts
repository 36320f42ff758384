import type { Middleware } from 'koa';
import { checkOptions } from '../check-options.js';
import { Exchange } from '../delivery/exchange.js';
import { NO_OPTIONS, OPTION_RULES, type DownloadOptions } from '../response/options.js';

/**
 * Delivers the downloads of the routes below it, whether they come from a view, are assigned to `ctx.body`,
 * or are returned. Middleware between this and a route can inspect or replace a download before it is opened.
 *
 * @param defaults For every download below. A download's own options, and headers that its route set, win.
 */
export function downloads(defaults: DownloadOptions = NO_OPTIONS): Middleware {
  checkOptions('downloads', defaults, OPTION_RULES);
  return function downloads(ctx, next) {
    return Exchange.of(ctx).turn(defaults, next);
  };
}
