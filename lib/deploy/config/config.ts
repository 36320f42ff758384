import { getServers } from 'node:dns';
import { resolve } from 'node:path';
import {
  aBoolean,
  checkOptions,
  checkValue,
  matching,
  missingOption,
  oneOf,
  type Rule,
  type Rules,
} from '../../check-options.js';
import { withoutTrailingSlash } from '../../http/url.js';
import { aUrlPath, REMOTE_LOCATION, someOrigins } from '../../offload/addresses.js';
import { apache } from './apache.js';
import { caddy } from './caddy.js';
import { lighttpd } from './lighttpd.js';
import { nginx } from './nginx.js';
import { render, type RelaySettings, type Site } from './site.js';

/** The reverse proxies that {@link config} supports. */
export type Server = 'nginx' | 'apache' | 'lighttpd' | 'caddy';

/** Options for {@link config}. Every server takes the same options. */
export interface ConfigOptions {
  /** The folder of files, as the server sees it. It is optional for nginx with `remoteOrigins`. */
  mediaRoot?: string | undefined;
  /** The internal location for that folder, as given to `xAccelRedirect`. Apache and lighttpd need none. */
  mediaUrl?: string | undefined;
  /** Where the app listens: `HOST:PORT`, `unix:/run/app.sock`, or for nginx the name of an `upstream` block. */
  upstream: string;
  /** The origins that nginx may fetch from. Default: none. */
  remoteOrigins?: readonly string[] | undefined;
  /** nginx's internal location for remote files. Default: `'/_remote'`. */
  remoteLocation?: string | undefined;
  /** The DNS server that nginx uses for those origins. Default: the first one of this machine. */
  resolver?: string | undefined;
  /** Returns a whole configuration that runs in the foreground. It needs `listen` and `runDir`. Default: `false`. */
  standalone?: boolean | undefined;
  /** Where a standalone server listens, as `HOST:PORT`. */
  listen?: string | undefined;
  /** An existing folder for a standalone server's own files. */
  runDir?: string | undefined;
}

const WRITERS = { nginx, apache, lighttpd, caddy };

// These paths need no quoting in any config language.
const SOCKET = /^unix:\/[\w./@+-]+$/;
const UPSTREAM_NAME = /^[a-z_][\w.-]*$/i;
const HOST_AND_PORT = /^(?:\w[\w.-]*|\[[\da-f:]+\]):([1-9]\d*)$/i;

const aPath = matching(/^[^\p{Cc}\p{Cs}]+$/u, "a folder's path without control characters");
const anAddress: Rule = {
  expected: 'HOST:PORT, such as 127.0.0.1:8000',
  test(value) {
    if (typeof value !== 'string') return false;
    const port = HOST_AND_PORT.exec(value)?.[1];
    return port !== undefined && Number(port) < 65536;
  },
};

const RULES: Rules<ConfigOptions> = {
  mediaRoot: aPath,
  mediaUrl: aUrlPath,
  upstream: {
    expected: `${anAddress.expected}; or unix:/path/of/socket; or the name of an nginx upstream`,
    test: (value) =>
      anAddress.test(value) ||
      (typeof value === 'string' && (SOCKET.test(value) || UPSTREAM_NAME.test(value))),
    required: true,
  },
  remoteOrigins: {
    ...someOrigins,
    test: (value) => someOrigins.test(value) || (Array.isArray(value) && value.length === 0),
  },
  remoteLocation: aUrlPath,
  resolver: matching(/^(?:[\d.]+|\[[\da-f:]+\])(?::\d+)?$/i, "a DNS server's IP address"),
  standalone: aBoolean,
  listen: anAddress,
  runDir: aPath,
};

/**
 * Returns the configuration with which a reverse proxy sends the app's files.
 * It throws a `TypeError` for a value that cannot be written safely in that server's syntax.
 *
 * @example
 * ```ts
 * const text = config('nginx', { mediaRoot: '/var/www/files', mediaUrl: '/protected', upstream: '127.0.0.1:3000' });
 * ```
 */
export function config(server: Server, options: ConfigOptions): string {
  checkValue('config', 'server', server, oneOf(...Object.keys(WRITERS)));
  checkOptions('config', options, RULES);
  return render(WRITERS[server](siteOf(server, options)));
}

function siteOf(server: Server, options: ConfigOptions): Site {
  const { upstream, remoteOrigins = [], standalone } = options;
  const need = (name: 'mediaRoot' | 'mediaUrl' | 'listen' | 'runDir'): string => {
    const value = options[name];
    if (value === undefined) throw missingOption('config', name, RULES[name]);
    return value;
  };
  if (!standalone && (options.listen ?? options.runDir)) {
    throw new TypeError('config: "listen" and "runDir" go with "standalone"');
  }
  if (UPSTREAM_NAME.test(upstream) && (server !== 'nginx' || standalone)) {
    throw new TypeError(
      'config: "upstream" needs a port. A bare name works only in an nginx config that defines it',
    );
  }
  const isRemoteOnly =
    server === 'nginx' && remoteOrigins.length > 0 && !options.mediaRoot && !options.mediaUrl;
  const mediaRoot = isRemoteOnly ? '' : resolve(need('mediaRoot'));
  if (mediaRoot === '/') throw new TypeError('config: "mediaRoot" must not be the whole file system');
  const hasLocation = !isRemoteOnly && (server === 'nginx' || server === 'caddy');

  return {
    mediaRoot,
    mediaUrl: hasLocation ? withoutTrailingSlash(need('mediaUrl')) : '',
    upstream,
    socket: SOCKET.test(upstream) ? upstream.slice('unix:'.length) : undefined,
    remote: relaySettingsOf(options),
    standalone: standalone ? { listen: need('listen'), runDir: resolve(need('runDir')) } : undefined,
  };
}

function relaySettingsOf(options: ConfigOptions): RelaySettings | undefined {
  const { remoteOrigins = [], remoteLocation = REMOTE_LOCATION, resolver } = options;
  if (remoteOrigins.length === 0) return undefined;
  return {
    origins: remoteOrigins.map((origin) => new URL(origin)),
    location: withoutTrailingSlash(remoteLocation),
    resolver: resolver ?? systemResolver(),
  };
}

/** This machine's first DNS server that has an IPv4 address. */
function systemResolver(): string {
  const isIpv4 = (address: string): boolean => /^[\d.:]+$/.test(address) && address.includes('.');
  return getServers().find(isIpv4) ?? '127.0.0.1';
}
