import type { Middleware } from 'koa';
import { checkOptions, isTextOrBytes, listOf, whole, type Rule, type Rules } from '../check-options.js';
import { DownloadError } from '../errors.js';
import { expiryOf, signUrl, type Secret } from './signature.js';

/** For {@link SignedLinks.sign}. */
export interface SignOptions {
  /** Seconds for which a link works. Default: 300. */
  expiresIn?: number | undefined;
}

/** For {@link signedLinks}. */
export interface SignedLinksOptions extends SignOptions {
  /** Each of 32 bytes or more. The first signs and all verify, so a new one goes in front. */
  secrets: readonly Secret[];
}

/** Makes and checks links that work without a login until they expire. */
export interface SignedLinks {
  /** Adds `expires` and `signature` to a URL, or to a path as the browser will ask for it, prefixes included. */
  readonly sign: (url: string | URL, options?: SignOptions) => string;
  /** Middleware that answers 403 unless the request's URL is signed, unchanged and not expired. */
  readonly verify: Middleware;
}

const SECRET: Rule = {
  expected: '',
  test: (value) => isTextOrBytes(value) && Buffer.byteLength(value) >= 32,
};

const SIGN_RULES: Rules<SignOptions> = { expiresIn: whole('seconds', 1, 100 * 365 * 24 * 3600) };

const RULES: Rules<SignedLinksOptions> = {
  secrets: {
    ...listOf(SECRET, 'a list of secrets, each of 32 bytes or more; "openssl rand -hex 32" makes one', 1),
    required: true,
    secret: true,
  },
  ...SIGN_RULES,
};

/** Expiring links, signed with HMAC-SHA256 over their path, query and expiry. */
export function signedLinks(options: SignedLinksOptions): SignedLinks {
  checkOptions('signedLinks', options, RULES);
  const secrets = options.secrets.slice() as [Secret, ...Secret[]];
  const { expiresIn = 300 } = options;

  return {
    sign(url, own = {}) {
      checkOptions('sign', own, SIGN_RULES);
      return signUrl(url, Date.now() + 1000 * (own.expiresIn ?? expiresIn), secrets[0]);
    },
    verify(ctx, next) {
      // As the client sent it: koa-mount takes its prefix off `ctx.url`.
      const expiry = expiryOf(ctx.originalUrl, secrets);
      if (expiry === undefined) {
        throw new DownloadError('This link is not valid', { code: 'LINK_INVALID', status: 403 });
      }
      if (expiry <= Date.now()) {
        throw new DownloadError('This link has expired', { code: 'LINK_EXPIRED', status: 403 });
      }
      return next();
    },
  };
}
