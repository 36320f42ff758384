import type { ParameterizedContext } from 'koa';
import {
  checkOptions,
  isTextOrBytes,
  listOf,
  matching,
  whole,
  type Rule,
  type Rules,
} from '../check-options.js';
import { DownloadError } from '../errors.js';
import { FILE_INFO_RULES } from '../files/file-info.js';
import type { Context, PortableMiddleware } from '../koa/context.js';
import { prepareErrorResponse } from '../koa/error-response.js';
import { noteFolderLink } from '../koa/folder-link.js';
import { replaceQuery } from '../koa/patches.js';
import { folderExpiryOf, signFolderUrl } from './folder-token.js';
import { readTarget, type Target } from './request-target.js';
import { TRACKING_PARAMS } from './tracking-params.js';
import { findLink, signUrl, type Secret } from './signature.js';

/** Options for {@link SignedLinks.sign}. Give one of them at most. */
export interface SignOptions {
  /** Seconds for which the link works. Default: 300, or the `expiresIn` given to `signedLinks`. */
  expiresIn?: number | undefined;
  /** The moment at which the link stops working. The same moment gives the same link, which a browser can cache. */
  expiresAt?: Date | string | undefined;
}

/** Options for {@link SignedLinks.signFolder}. One of them is required, because a film outlasts any default. */
export type SignFolderOptions = SignOptions & ({ expiresIn: number } | { expiresAt: Date | string });

/** Options for {@link signedLinks}. */
export interface SignedLinksOptions {
  /** Each has 32 bytes or more. The first one signs and all of them verify, so put a new one first. */
  secrets: readonly Secret[];
  /** Seconds for which a link works. Default: 300. */
  expiresIn?: number | undefined;
  /**
   * Query parameters that may be added to a signed link. They are removed before the route runs. A `*` at the end
   * matches any ending, and `[]` allows none. Default: `utm_*` and common click identifiers such as `fbclid`.
   */
  ignoreParams?: readonly string[] | undefined;
}

/** Creates and checks links that work without a login until they expire. */
export interface SignedLinks {
  /**
   * Adds `expires` and `signature` to a URL or a path. The path must be the one that the app will receive. It throws
   * a `TypeError` for a `.` or `..` segment, which would make a link to another file.
   */
  readonly sign: (url: string | URL, options?: SignOptions) => string;
  /** Middleware that answers 403 unless the request's URL is signed, unchanged and not expired. */
  readonly verify: PortableMiddleware;
}

/** What {@link signedLinks} returns: links to one file, and links to every file of a folder. */
export interface SignedFolderLinks extends SignedLinks {
  /**
   * Replaces the `:token` segment of a path or URL with a token that opens every file below it. The result ends in a
   * slash. The path must be the one that the app will receive.
   *
   * @example
   * ```ts
   * const links = signedLinks({ secrets: [process.env.LINK_SECRET ?? ''] });
   * router.get('/media/:token/*path', links.verifyFolder, storageView(storage, { attachment: false }));
   * const playlist = `${links.signFolder('/media/:token/videos/7', { expiresIn: 4 * 3600 })}master.m3u8`;
   * ```
   */
  readonly signFolder: (url: string | URL, options: SignFolderOptions) => string;
  /** Middleware that answers 403 unless the request's path names a file below a signed folder that has not expired. */
  readonly verifyFolder: PortableMiddleware;
}

const SECRET: Rule = {
  expected: '',
  test: (value) => isTextOrBytes(value) && Buffer.byteLength(value) >= 32,
};

const SIGN_RULES: Rules<SignOptions> = {
  expiresIn: whole('seconds', 1, 100 * 365 * 24 * 3600),
  // Unlike a file's date, an expiry that is null or empty is an error.
  expiresAt: {
    ...FILE_INFO_RULES.lastModified,
    convert: (value) => FILE_INFO_RULES.lastModified.convert?.(value) ?? null,
  },
};

const RULES: Rules<SignedLinksOptions> = {
  secrets: {
    ...listOf(SECRET, 'a list of secrets, each of 32 bytes or more; "openssl rand -hex 32" makes one', 1),
    required: true,
    secret: true,
  },
  expiresIn: SIGN_RULES.expiresIn,
  ignoreParams: listOf(
    matching(/^(?:[^*]+\*?|\*)$/, ''),
    "a list of parameter names such as ['utm_*', 'ref']",
  ),
};

/**
 * Expiring links, signed with HMAC-SHA256 over their path, query and expiry.
 *
 * @example
 * ```ts
 * const links = signedLinks({ secrets: [process.env.LINK_SECRET ?? ''] });
 * router.get('/shared/*path', links.verify, storageView(storage));
 * const link = links.sign('/shared/report.pdf', { expiresIn: 3600 });
 * ```
 */
export function signedLinks(options: SignedLinksOptions): SignedFolderLinks {
  checkOptions('signedLinks', options, RULES);
  const secrets = options.secrets.slice() as [Secret, ...Secret[]];
  const { expiresIn = 300, ignoreParams = TRACKING_PARAMS } = options;

  return {
    sign(url, given = {}) {
      const expiry = expiryFrom('sign', given) ?? Date.now() + 1000 * expiresIn;
      return signUrl(url, expiry, secrets[0]);
    },
    signFolder(url, given?: SignOptions) {
      const expiry = expiryFrom('signFolder', given ?? {});
      if (expiry === undefined) {
        throw new TypeError(
          'signFolder: give "expiresIn" or "expiresAt", long enough for the last file to be loaded',
        );
      }
      return signFolderUrl(url, expiry, secrets[0]);
    },
    verifyFolder(ctx: ParameterizedContext, next) {
      const expiry = folderExpiryOf(targetOf(ctx).path, secrets);
      if (expiry === undefined) refuseInvalid(ctx);
      refuseIfExpired(ctx, expiry);
      noteFolderLink(ctx.req, expiry);
      return next();
    },
    verify(ctx: ParameterizedContext, next) {
      const target = targetOf(ctx);
      const link = findLink(target, secrets, ignoreParams);
      if (!link) refuseInvalid(ctx);
      refuseIfExpired(ctx, link.expiry);
      if (link.query !== target.query) replaceQuery(ctx, link.query);
      return next();
    },
  };
}

/** The expiry that the options ask for, in milliseconds since 1970. */
function expiryFrom(owner: string, given: SignOptions): number | undefined {
  const { expiresIn, expiresAt } = checkOptions<{ expiresIn?: number; expiresAt?: Date }>(
    owner,
    given,
    SIGN_RULES,
  );
  if (expiresAt && expiresIn) throw new TypeError(`${owner}: give "expiresIn" or "expiresAt", not both`);
  return expiresIn ? Date.now() + 1000 * expiresIn : expiresAt?.getTime();
}

// koa-mount takes its prefix off `ctx.url`, so the original is used.
function targetOf(ctx: Context): Target {
  return readTarget(ctx.originalUrl) ?? refuseInvalid(ctx);
}

function refuseIfExpired(ctx: Context, expiry: number): void {
  if (expiry <= Date.now()) refuse(ctx, 'This link has expired', 'LINK_EXPIRED');
}

function refuseInvalid(ctx: Context): never {
  return refuse(ctx, 'This link is not valid', 'LINK_INVALID');
}

function refuse(ctx: Context, message: string, code: string): never {
  const error = new DownloadError(message, { code, status: 403 });
  prepareErrorResponse(ctx, error);
  throw error;
}
