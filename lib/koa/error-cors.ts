// Carries a request's CORS headers on the error that answers it, so that a cross-origin script can read the status.
import type { ServerResponse } from 'node:http';
import { isRecord } from '../check-options.js';

type Field = [name: string, value: unknown];

/** The CORS headers that each error had when we first saw it. They are the app's, and hold for every request. */
const ownCorsHeaders = new WeakMap<Error, readonly Field[]>();

/**
 * Koa answers an error with only the headers in `error.headers`. CORS middleware adds its own there, but it does
 * not see our error if it is mounted below us.
 */
export function keepCorsHeaders(error: Error, res: ServerResponse): void {
  replaceCorsHeaders(error, Object.entries(res.getHeaders()).filter(isCors));
}

/** A source may throw one error object for many requests, so one request's headers must not stay on it. */
export function dropCorsHeaders(error: Error): void {
  replaceCorsHeaders(error, []);
}

function replaceCorsHeaders(error: Error & { headers?: unknown }, added: readonly Field[]): void {
  const { headers = {} } = error;
  // The error of an HTTP client may hold that client's own kind of headers, such as the `Headers` of fetch.
  if (!isPlainObject(headers)) return;
  const fields = Object.entries(headers);
  const own = ownCorsHeaders.get(error) ?? fields.filter(isCors);
  ownCorsHeaders.set(error, own);
  if (added.length === 0 && !fields.some(isCors)) return;
  const others = fields.filter((field) => !isCors(field));
  Reflect.set(error, 'headers', Object.fromEntries([...others, ...added, ...own]));
}

function isCors([name]: Field): boolean {
  return /^(?:access-control-|vary$)/i.test(name);
}

// The prototype is not compared with `Object.prototype`, because Jest runs code in another realm.
function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isRecord(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
