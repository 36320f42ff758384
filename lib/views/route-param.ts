import { isRecord } from '../check-options.js';
import type { Context } from '../koa/context.js';

/** Returns a decoded route parameter, or `undefined` for an absent optional one. Throws if the route has none. */
export function routeParam(
  owner: string,
  ctx: Context & { params?: unknown; _matchedRoute?: unknown },
  name: string,
): string | undefined {
  const value = isRecord(ctx.params) ? ctx.params[name] : undefined;
  if (typeof value === 'string') return value;
  // Some routers give a wildcard as its segments.
  if (Array.isArray(value)) return value.join('/');
  if (typeof ctx._matchedRoute === 'string' && ctx._matchedRoute.includes(name)) return undefined;
  throw new TypeError(`${owner}: the route has no parameter "${name}"; add :${name} or *${name} to its path`);
}
