// Ranks what the app has said about a download: its own options, the headers that the route has set, the defaults of
// `downloads()`, and last those of `sendfile` or an interceptor. It never sees the file. Whatever depends on the
// file's name, type or metadata is filled in by representation.ts.
import { isInline } from '../http/content-disposition.js';
import { findField } from '../http/header-fields.js';
import { parseHttpDate } from '../http/validators.js';
import type { SendOptions, ServeMethod } from './options.js';

/** Stands for "nothing given". It is compared by identity, so that the usual download merges nothing. */
export const NO_OPTIONS = Object.freeze({});

/** Reads a header that the app has already put on the response. `name` is in lower case. */
export type HeaderLookup = (name: string) => string | undefined;

/** What the app wants. A field is undefined where the file's own metadata should decide. */
export interface ResolvedOptions<Options extends SendOptions = SendOptions> {
  /** The options that apply, in the form in which a user gives them. */
  readonly given: Options;
  /** Headers that the app has written out in full, and that are sent unchanged. */
  readonly exactType: string | undefined;
  readonly exactDisposition: string | undefined;
  /** The Content-Security-Policy that the app has set, to which a sandbox may be added. */
  readonly policy: string | undefined;
  readonly etag: string | undefined;
  readonly lastModified: Date | undefined;
  readonly encoding: string | undefined;
  readonly cacheControl: string | undefined;
  /** The Cache-Control that the file's own URL is asked to send, if the app's options imply one. */
  readonly urlCacheControl: string | undefined;
  readonly serveMethod: ServeMethod;
  /** Whether a file that could run script gets a sandbox when it is shown inline. */
  readonly isSandboxEnabled: boolean;
  /** Whether a file is an attachment when neither `attachment` nor `inlineTypes` is given. */
  readonly isAttachmentByDefault: boolean;
  readonly limitRate: number | false | undefined;
}

/** Defaults that `sendfile` or an interceptor brings. Anything that the app says wins over them. */
export type BuiltInDefaults = Pick<SendOptions, 'attachment' | 'limitRate'>;

/** The header that each option writes. */
const HEADER_OF: Readonly<Record<string, string>> = {
  filename: 'content-disposition',
  attachment: 'content-disposition',
  contentType: 'content-type',
  encoding: 'content-encoding',
  etag: 'etag',
  lastModified: 'last-modified',
  cacheControl: 'cache-control',
};

/** The arguments are in order of precedence. `own` are the response's options, merged over those of its view. */
export function resolveOptions<Options extends SendOptions>(
  own: Options,
  routeHeader: HeaderLookup,
  appDefaults: Options,
  builtIn: BuiltInDefaults,
): ResolvedOptions<Options> {
  const given = withAppDefaults(keepAttachment(own, routeHeader), routeHeader, appDefaults);
  const header: HeaderLookup = (name) => findField(given.headers, name) ?? routeHeader(name);
  const hasDispositionOption = given.filename !== undefined || given.attachment !== undefined;
  const cacheControl = given.cacheControl ?? header('cache-control');
  // A browser that keeps the redirect keeps the file for as long, and so asks nobody.
  const whileRedirectLasts = given.redirectMaxAge ? redirectCacheControl(given.redirectMaxAge) : undefined;

  return {
    given,
    exactType: given.contentType ? undefined : header('content-type'),
    exactDisposition: hasDispositionOption ? undefined : header('content-disposition'),
    policy: header('content-security-policy'),
    etag: given.etag ?? header('etag'),
    lastModified: given.lastModified ?? parseHttpDate(header('last-modified')),
    encoding: given.encoding ?? header('content-encoding'),
    cacheControl,
    urlCacheControl: cacheControl ?? whileRedirectLasts,
    serveMethod: given.serveMethod ?? 'auto',
    isSandboxEnabled: given.sandbox ?? true,
    isAttachmentByDefault: builtIn.attachment ?? true,
    limitRate: given.limitRate ?? builtIn.limitRate,
  };
}

/** The Cache-Control of a redirect that a browser may keep for `maxAge` seconds. */
export function redirectCacheControl(maxAge = 0): string {
  return maxAge > 0 ? `private, max-age=${maxAge}` : 'private, no-store';
}

/** A `filename` replaces the Content-Disposition of `ctx.attachment()`, but the file is still an attachment. */
function keepAttachment<Options extends SendOptions>(own: Options, routeHeader: HeaderLookup): Options {
  if (own.filename === undefined || own.attachment !== undefined) return own;
  const disposition = findField(own.headers, 'content-disposition') ?? routeHeader('content-disposition');
  return disposition === undefined || isInline(disposition) ? own : { ...own, attachment: true };
}

/** Puts the app's defaults beneath `own`, except for those whose header the download or the route has already set. */
function withAppDefaults<Options extends SendOptions>(
  own: Options,
  routeHeader: HeaderLookup,
  appDefaults: Options,
): Options {
  if (appDefaults === NO_OPTIONS) return own;
  const isSet = (header: string): boolean =>
    (findField(own.headers, header) ?? routeHeader(header)) !== undefined;

  const defaults = keep(appDefaults, (option) => {
    const header = HEADER_OF[option];
    return header === undefined || !isSet(header);
  });
  if (defaults.headers) {
    defaults.headers = keep(defaults.headers, (name) => {
      const header = name.toLowerCase();
      // Cookies add up, so the route's cookies do not replace a default one.
      return header === 'set-cookie' || !isSet(header);
    });
  }
  return mergeOptions(defaults, own);
}

/** Merges `near` over `far`. `headers` and `contentTypes` are merged by their keys. */
export function mergeOptions<Options extends SendOptions>(far: Options, near: Options): Options {
  if (far === NO_OPTIONS) return near;
  if (near === NO_OPTIONS) return far;
  const merged = { ...far, ...keep(near, (_name, value) => value !== undefined) };
  if (far.contentTypes && near.contentTypes) {
    merged.contentTypes = { ...far.contentTypes, ...near.contentTypes };
  }
  if (far.headers && near.headers) {
    const rest = keep(far.headers, (name) => findField(near.headers, name.toLowerCase()) === undefined);
    merged.headers = { ...rest, ...near.headers };
  }
  return merged;
}

function keep<Fields extends object>(
  fields: Fields,
  wanted: (name: string, value: unknown) => boolean,
): Fields {
  const kept = {} as Fields;
  for (const name in fields) if (wanted(name, fields[name])) kept[name] = fields[name];
  return kept;
}
