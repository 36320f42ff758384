import { AssertionError } from 'node:assert';
import { inspect } from 'node:util';
import {
  aBoolean,
  aString,
  checkOptions,
  isRecord,
  isTextOrBytes,
  orFalse,
  whole,
  type Rules,
} from '../check-options.js';
import { toBuffer } from '../streams/from-content.js';
import { filenameOf, isInline } from '../http/content-disposition.js';
import { essence } from '../http/content-type.js';
import { decodeSegment } from '../http/url.js';
import {
  X_ACCEL_RULES,
  xAccelHeaders,
  type XAccelOptions,
} from '../offload/nginx/x-accel-redirect-response.js';
import { bytesOf, headerOf, type TestResponse } from './received.js';

/** What every assertion can check. A field that is left out is not checked. */
export interface ExpectedHeaders {
  /** The name that a browser would save it under, or `false` for none. */
  filename?: string | false | undefined;
  /** `false` means inline. */
  attachment?: boolean | undefined;
  /** The media type. Parameters such as the charset are compared only if you give any. */
  contentType?: string | undefined;
  /** Any other headers. `null` means that one must be absent. */
  headers?: Readonly<Record<string, string | null>> | undefined;
}

/** What {@link assertDownload} checks. */
export interface ExpectedDownload extends ExpectedHeaders {
  /** The status of the response. Default: 200. */
  status?: number | undefined;
  /** The bytes, or text as UTF-8. */
  content?: string | Uint8Array | undefined;
}

/** What {@link assertXAccelRedirect} checks. Give `expires`, `buffering` and `limitRate` as for `xAccelRedirect`. */
export interface ExpectedXAccelRedirect extends ExpectedHeaders, XAccelOptions {
  /** The internal URL, percent-encoded or not. */
  redirectUrl?: string | undefined;
}

/** What {@link assertXSendfile} checks. */
export interface ExpectedXSendfile extends ExpectedHeaders {
  /** The absolute path as the server sees it, not encoded. */
  path?: string | undefined;
}

// A mistyped field would otherwise be a check that cannot fail.
const RULES: Rules<ExpectedHeaders> = {
  filename: orFalse(aString),
  attachment: aBoolean,
  contentType: aString,
  headers: { expected: 'an object of header values', test: isRecord },
};

const DOWNLOAD_RULES: Rules<ExpectedDownload> = {
  ...RULES,
  status: whole('the status', 100, 599),
  content: { expected: 'text or bytes', test: isTextOrBytes },
};

/**
 * Asserts that Node itself sent a download. It takes a response of `fetch` or supertest. Await it.
 *
 * @example
 * ```ts
 * const response = await supertest(app.callback()).get('/reports/7');
 * await assertDownload(response, { filename: 'Report 7.csv', content: 'a,b\n' });
 * ```
 */
export async function assertDownload(response: TestResponse, expected: ExpectedDownload = {}): Promise<void> {
  checkOptions('assertDownload', expected, DOWNLOAD_RULES);
  same('the status', response.status, expected.status ?? 200);
  for (const name of ['X-Accel-Redirect', 'X-Sendfile', 'Location']) {
    const value = headerOf(response, name);
    if (value !== undefined) {
      fail(`the app to send the file, but it was offloaded with ${name}: ${value}`, value, undefined);
    }
  }
  assertHeaders(response, expected);
  if (expected.content !== undefined) assertContent(await bytesOf(response), toBuffer(expected.content));
}

/**
 * Asserts that a download was offloaded to nginx or Caddy. Send the request to the app, not to the proxy.
 *
 * @example
 * ```ts
 * const response = await supertest(app.callback()).get('/reports/7');
 * assertXAccelRedirect(response, { redirectUrl: '/protected/7.csv' });
 * ```
 */
export function assertXAccelRedirect(response: TestResponse, expected: ExpectedXAccelRedirect = {}): void {
  checkOptions('assertXAccelRedirect', expected, { ...RULES, ...X_ACCEL_RULES, redirectUrl: aString });
  const { redirectUrl } = expected;
  const url = offloadHeaderOf(response, 'X-Accel-Redirect');
  if (decodeSegment(url) !== redirectUrl) same('X-Accel-Redirect', url, redirectUrl);
  for (const [name, value] of Object.entries(xAccelHeaders(expected))) {
    same(name, headerOf(response, name), value);
  }
  assertHeaders(response, expected);
}

/**
 * Asserts that a download was offloaded to Apache or lighttpd. Send the request to the app, not to the proxy.
 *
 * @example
 * ```ts
 * const response = await supertest(app.callback()).get('/reports/7');
 * assertXSendfile(response, { path: '/var/www/files/7.csv' });
 * ```
 */
export function assertXSendfile(response: TestResponse, expected: ExpectedXSendfile = {}): void {
  checkOptions('assertXSendfile', expected, { ...RULES, path: aString });
  // Apache gets raw UTF-8 with no % in it, and lighttpd gets it percent-encoded.
  const header = offloadHeaderOf(response, 'X-Sendfile');
  const path = decodeSegment(Buffer.from(header, 'latin1').toString());
  same('the path in X-Sendfile', path, expected.path);
  assertHeaders(response, expected);
}

function offloadHeaderOf(response: TestResponse, name: string): string {
  same('the status', response.status, 200);
  const value = headerOf(response, name);
  if (value === undefined) {
    fail(
      `an offloaded download, but there is no ${name}; NODE_DEBUG=koa-downloadview says why`,
      undefined,
      name,
    );
  }
  same('Content-Length', headerOf(response, 'Content-Length'), '0');
  return value;
}

function assertHeaders(
  response: TestResponse,
  { filename, attachment, contentType, headers = {} }: ExpectedHeaders,
): void {
  const disposition = headerOf(response, 'Content-Disposition');
  const type = headerOf(response, 'Content-Type');
  if (disposition === undefined) {
    fail(
      `a download, but got ${type ?? 'a response'} with no Content-Disposition`,
      undefined,
      'Content-Disposition',
    );
  }
  same('filename', filenameOf(disposition), filename);
  same('attachment', !isInline(disposition), attachment);
  const comparesParameters = contentType?.includes(';') ?? false;
  same('Content-Type', type && !comparesParameters ? essence(type) : type, contentType);
  for (const [name, value] of Object.entries(headers)) same(name, headerOf(response, name) ?? null, value);
}

function assertContent(actual: Buffer, expected: Buffer): void {
  if (actual.equals(expected)) return;
  const differing = expected.findIndex((byte, at) => byte !== actual[at]);
  const at = differing === -1 ? expected.length : differing;
  const show = (bytes: Buffer): string =>
    `${inspect(bytes.toString('latin1', at, at + 40))} (of ${bytes.length} bytes)`;
  fail(
    `the content from byte ${at} to be ${show(expected)}, but got ${show(actual)}`,
    show(actual),
    show(expected),
  );
}

function same(what: string, actual: unknown, expected: unknown): void {
  if (expected === undefined || actual === expected) return;
  const show = (value: unknown): string =>
    value === undefined || value === null ? 'absent' : inspect(value);
  fail(`${what} to be ${show(expected)}, but it is ${show(actual)}`, actual, expected);
}

function fail(message: string, actual: unknown, expected: unknown): never {
  throw new AssertionError({ message: `Expected ${message}`, actual, expected });
}
