// All precedence between options, headers and defaults is decided in this file.
import { findField } from '../http/header-fields.js';
import { parseHttpDate } from '../http/validators.js';
import type { SendOptions } from './options.js';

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
  readonly policy: string | undefined;
  readonly etag: string | undefined;
  readonly lastModified: Date | undefined;
  readonly encoding: string | undefined;
  readonly cacheControl: string | undefined;
  /** Whether a file is an attachment when neither `attachment` nor `inlineTypes` is given. */
  readonly isAttachmentByDefault: boolean;
  readonly limitRate: number | false | undefined;
}

/** Defaults that `sendfile` or an interceptor brings. Anything that the app says wins over them. */
export type BuiltInDefaults = Pick<SendOptions, 'attachment' | 'limitRate'>;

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
  const isFree = (name: string | undefined): boolean =>
    name === undefined || (findField(own.headers, name) ?? routeHeader(name)) === undefined;
  const given = appDefaults === NO_OPTIONS ? own : mergeOptions(applicable(appDefaults, isFree), own);
  const header: HeaderLookup = (name) => findField(given.headers, name) ?? routeHeader(name);
  const namesItself = given.filename !== undefined || given.attachment !== undefined;

  return {
    given,
    exactType: given.contentType ? undefined : header('content-type'),
    exactDisposition: namesItself ? undefined : header('content-disposition'),
    policy: header('content-security-policy'),
    etag: given.etag ?? header('etag'),
    lastModified: given.lastModified ?? parseHttpDate(header('last-modified')),
    encoding: given.encoding ?? header('content-encoding'),
    cacheControl: given.cacheControl ?? header('cache-control'),
    isAttachmentByDefault: builtIn.attachment ?? true,
    limitRate: given.limitRate ?? builtIn.limitRate,
  };
}

/** The defaults whose header nothing nearer has set. */
function applicable<Options extends SendOptions>(
  defaults: Options,
  isFree: (header: string | undefined) => boolean,
): Options {
  const left = keep(defaults, (name) => isFree(HEADER_OF[name]));
  // Cookies add up, so the route's cookies do not replace a default one.
  left.headers &&= keep(left.headers, (name) => /^set-cookie$/i.test(name) || isFree(name.toLowerCase()));
  return left;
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
