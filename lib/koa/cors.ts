import type { ServerResponse } from 'node:http';
import { isRecord } from '../check-options.js';
import { joinField } from '../http/header-fields.js';

const EXPOSED = ['Content-Disposition', 'Content-Range', 'Accept-Ranges', 'ETag'];

/** Lets a cross-origin `fetch()` read the file name and resume, if the app's CORS middleware allows the origin. */
export function exposeHeaders(res: ServerResponse): void {
  if (res.headersSent || !res.hasHeader('access-control-allow-origin')) return;
  const listed = joinField(res.getHeader('access-control-expose-headers'))?.match(/[^\s,]+/g) ?? [];
  const missing = EXPOSED.filter(
    (name) => !listed.some((other) => other.toLowerCase() === name.toLowerCase()),
  );
  res.setHeader('Access-Control-Expose-Headers', [...listed, ...missing].join(', '));
}

/**
 * Koa answers an error with only the headers in `error.headers`. CORS middleware adds its own there, but it does
 * not see our error if it is mounted below us.
 */
export function keepCorsHeaders(error: Error & { headers?: unknown }, res: ServerResponse): void {
  const isCors = ([name]: [string, unknown]): boolean => /^(?:access-control-|vary$)/i.test(name);
  const current = Object.entries(res.getHeaders()).filter(isCors);
  // A source may throw one error object for many requests, so another request's headers may be on it.
  const others = Object.entries(isRecord(error.headers) ? error.headers : {}).filter(
    (field) => !isCors(field),
  );
  if (error.headers === undefined && current.length === 0) return;
  Reflect.set(error, 'headers', Object.fromEntries([...others, ...current]));
}
