import {
  aBoolean,
  aString,
  aTimeout,
  isRecord,
  listOf,
  matching,
  oneOf,
  orFalse,
  whole,
  type Rules,
} from '../check-options.js';
import { FILE_INFO_RULES, nullable } from '../files/file-info.js';
import { type HeaderFields, headerFields } from '../http/header-fields.js';

/** Progress shows only when the kernel's send buffer has room again, which takes minutes with an audio player. */
export const DEFAULT_IDLE_TIMEOUT_MS = 300_000;

/**
 * How a download is delivered if it is not offloaded to a reverse proxy.
 *
 * - `'serve'`: Node streams it.
 * - `'redirect'`: the client is redirected to the file's own URL, if it has one.
 * - `'direct'`: the same, and `downloadUrl()` links straight to that URL.
 * - `'auto'`: a redirect if the file has a URL and is not on the local disk.
 */
export type ServeMethod = 'auto' | 'serve' | 'redirect' | 'direct';

/** The options that decide a download's headers, and how it is delivered. */
export interface SendOptions {
  /** The name that the client saves it under. Any string is safe. `false` sends no name. Default: the file's name. */
  filename?: string | false | undefined;
  /** `false` lets the browser display the file. Default: `true`, unless the type is in `inlineTypes`. */
  attachment?: boolean | undefined;
  /** Types to display instead of saving, such as `['application/pdf', 'image/*']`. Default: none. */
  inlineTypes?: readonly string[] | undefined;
  /** The media type. Default: from `contentTypes`, then the file's own type, then the extension of its name. */
  contentType?: string | undefined;
  /** Media types by extension, such as `{ '.log': 'text/plain' }`. Default: none. */
  contentTypes?: Readonly<Record<string, string>> | undefined;
  /** The charset parameter of text types. `false` sends none. Bytes are never converted. Default: `'utf-8'`. */
  charset?: string | false | undefined;
  /** The Content-Encoding that the bytes already have. It is never guessed from a name. Default: the file's own. */
  encoding?: string | undefined;
  /** The ETag, such as a hash from your database. Quotes are added if they are missing. Default: the file's own. */
  etag?: string | undefined;
  /** When the content last changed. Default: the file's own date. */
  lastModified?: Date | undefined;
  /** Default: `'private, no-cache'`, so that only the user's browser stores the file, and asks before each use. */
  cacheControl?: string | undefined;
  /** Any other response headers. They are not sent with an error. Default: none. */
  headers?: HeaderFields | undefined;
  /** Whether inline HTML, SVG and XML get a CSP `sandbox`, which stops their scripts. Default: `true`. */
  sandbox?: boolean | undefined;
  /** Whether Node streams the file, or redirects to the file's own URL. Default: `'auto'`. */
  serveMethod?: ServeMethod | undefined;
  /** Seconds for which a presigned URL works, up to a week. Default: 300, or six hours for inline audio and video. */
  urlExpiresIn?: number | undefined;
  /**
   * Seconds for which a browser may keep the redirect, and so use its cached copy of the file without asking the app.
   * It must be less than `urlExpiresIn`, and is cut to the life of temporary S3 credentials. Default: 0.
   */
  redirectMaxAge?: number | undefined;
  /** A bandwidth limit in bytes per second, enforced by nginx or by Node. `false` removes a default. Default: none. */
  limitRate?: number | false | undefined;
  /** How long a client may read nothing before its connection is closed. `false` is no limit. Default: 300000. */
  idleTimeoutMs?: number | false | undefined;
}

export const SEND_RULES: Rules<SendOptions> = {
  filename: nullable(orFalse(aString)),
  attachment: aBoolean,
  inlineTypes: listOf(
    matching(/^[^\s/;]+\/[^\s/;]+$/, ''),
    "a list of types such as ['application/pdf', 'image/*']",
  ),
  contentType: FILE_INFO_RULES.contentType,
  contentTypes: {
    expected: "an object of media types by extension, such as { '.log': 'text/plain' }",
    test: (value) => isRecord(value) && Object.values(value).every(FILE_INFO_RULES.contentType.test),
  },
  charset: orFalse(matching(/^[\w.:+-]+$/, "a charset's name such as 'shift_jis'")),
  encoding: FILE_INFO_RULES.encoding,
  etag: FILE_INFO_RULES.etag,
  lastModified: FILE_INFO_RULES.lastModified,
  cacheControl: matching(/^[\x20-\x7e]+$/, "a Cache-Control value such as 'private, max-age=60'"),
  headers: headerFields,
  sandbox: aBoolean,
  serveMethod: oneOf('auto', 'serve', 'redirect', 'direct'),
  urlExpiresIn: whole('seconds', 1, 7 * 24 * 3600),
  redirectMaxAge: whole('seconds', 0),
  limitRate: orFalse(whole('bytes a second', 1)),
  idleTimeoutMs: orFalse(aTimeout),
};

/** A browser that still has the redirect after its URL has expired would show a broken file. */
export function checkRedirectMaxAge(
  owner: string,
  maxAge: number | undefined,
  expiresIn: number | undefined,
): void {
  if (maxAge === undefined || expiresIn === undefined || maxAge < expiresIn) return;
  throw new TypeError(
    `${owner}: "redirectMaxAge" (${maxAge}) must be less than "urlExpiresIn" (${expiresIn})`,
  );
}
