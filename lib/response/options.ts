import {
  aBoolean,
  aFunction,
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
import { FILE_INFO_RULES } from '../files/download-file.js';
import { findField, type HeaderFields, headerFields } from '../http/header-fields.js';
import type { DownloadOutcome } from './outcome.js';

/**
 * Who sends a download that no interceptor took. `'serve'`: the app. `'redirect'`: the file's own URL, by a 302,
 * if it has one. `'direct'`: the same, and `downloadUrl()` links straight to it. `'auto'`: a redirect if the file
 * has a URL and no path.
 */
export type ServeMethod = 'auto' | 'serve' | 'redirect' | 'direct';

/** How a file is sent. Given to a response, to a view or to `downloads()`; the nearest wins. */
export interface DownloadOptions {
  /** The name that the client saves it under: any string. `false` sends none. Default: the file's name. */
  filename?: string | false | undefined;
  /** `false` lets the browser show it, still with its name. Default: `true`, unless the type is in `inlineTypes`. */
  attachment?: boolean | undefined;
  /** Types to show rather than save, such as `['application/pdf', 'image/*']`. Default: none. */
  inlineTypes?: readonly string[] | undefined;
  /** The media type. Default: from `contentTypes`, the file's own, or its name's extension, in that order. */
  contentType?: string | undefined;
  /** Media types by extension, such as `{ '.log': 'text/plain' }`. Default: none. */
  contentTypes?: Readonly<Record<string, string>> | undefined;
  /** The label on text types; `false` sends none. Bytes are never converted. Default: `'utf-8'`. */
  charset?: string | false | undefined;
  /** The Content-Encoding that the bytes already have. Never guessed from a name. Default: the file's own. */
  encoding?: string | undefined;
  /** Names this version, such as a hash from the database. A bare tag gets its quotes. Default: the file's own. */
  etag?: string | undefined;
  /** When the content last changed. Default: the file's own. */
  lastModified?: Date | undefined;
  /** Default: `'private, no-cache'`, so that only the user's browser keeps it, and asks before each use. */
  cacheControl?: string | undefined;
  /** Any other headers. They are left off an error. Default: none. */
  headers?: HeaderFields | undefined;
  /** Whether inline HTML, SVG and XML get a CSP `sandbox`, which stops their scripts. Default: `true`. */
  sandbox?: boolean | undefined;
  /** Whether the app sends the bytes, or redirects to the file's own URL. Default: `'auto'`. */
  serveMethod?: ServeMethod | undefined;
  /** Seconds for which a presigned URL works, up to a week. Default: 300. */
  urlExpiresIn?: number | undefined;
  /** Bytes a second, whoever sends them: passed to nginx, and kept here otherwise. `false` lifts a default. Default: none. */
  limitRate?: number | false | undefined;
  /** How long a client may take no bytes before it is cut off. `false` waits for ever. Default: 60000. */
  idleTimeoutMs?: number | false | undefined;
  /** Called once, however the download ends. What it throws goes to the app's `error` event. Default: none. */
  onFinish?: ((outcome: DownloadOutcome) => unknown) | undefined;
}

export const OPTION_RULES: Rules<DownloadOptions> = {
  filename: orFalse(aString),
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
  limitRate: orFalse(whole('bytes a second', 1)),
  idleTimeoutMs: orFalse(aTimeout),
  onFinish: aFunction,
};

export const NO_OPTIONS: DownloadOptions = Object.freeze({});

/** Reads a header that the app has already put on the response. `name` is in lower case. */
export type HeaderLookup = (name: string) => string | undefined;

/** Lays `near` over `far`. `headers` and `contentTypes` are merged by their keys. */
export function mergeOptions(far: DownloadOptions, near: DownloadOptions): DownloadOptions {
  if (far === NO_OPTIONS) return near;
  if (near === NO_OPTIONS) return far;
  const merged: DownloadOptions = { ...far, ...keep(near, (_name, value) => value !== undefined) };
  if (far.contentTypes && near.contentTypes) {
    merged.contentTypes = { ...far.contentTypes, ...near.contentTypes };
  }
  if (far.headers && near.headers) {
    const rest = keep(far.headers, (name) => findField(near.headers, name.toLowerCase()) === undefined);
    merged.headers = { ...rest, ...near.headers };
  }
  return merged;
}

const HEADER_OF: Readonly<Record<string, string>> = {
  filename: 'content-disposition',
  attachment: 'content-disposition',
  contentType: 'content-type',
  encoding: 'content-encoding',
  etag: 'etag',
  lastModified: 'last-modified',
  cacheControl: 'cache-control',
};

/** The options in force: a download's own, then the headers that its route set, then the defaults. */
export function applyDefaults(
  own: DownloadOptions,
  defaults: DownloadOptions,
  routeHeader: HeaderLookup,
): DownloadOptions {
  if (defaults === NO_OPTIONS) return own;
  const isFree = (header: string | undefined): boolean =>
    header === undefined || (findField(own.headers, header) ?? routeHeader(header)) === undefined;
  const left = keep(defaults, (name) => isFree(HEADER_OF[name]));
  // Cookies add up, so the route's do not displace a default one.
  left.headers &&= keep(left.headers, (name) => /^set-cookie$/i.test(name) || isFree(name.toLowerCase()));
  return mergeOptions(left, own);
}

function keep<Fields extends object>(
  fields: Fields,
  wanted: (name: string, value: unknown) => boolean,
): Fields {
  const kept = {} as Fields;
  for (const name in fields) if (wanted(name, fields[name])) kept[name] = fields[name];
  return kept;
}
