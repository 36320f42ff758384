// nginx 1.22.1 drops most of the app's headers when it follows X-Accel-Redirect, and can restore them only by name.
// It has long done so: https://nginx.org/pipermail/nginx/2010-April/020014.html
import type { Lines } from './site.js';

export const CORS = [
  'Access-Control-Allow-Origin',
  'Access-Control-Allow-Credentials',
  'Access-Control-Expose-Headers',
  'Vary',
];

/** The headers that an app or its middleware commonly sets. */
export const RESTORED = [
  'X-Content-Type-Options',
  'Content-Security-Policy',
  'Cross-Origin-Resource-Policy',
  'Referrer-Policy',
  'Strict-Transport-Security',
  'X-Frame-Options',
  'X-Robots-Tag',
  'Content-Language',
  'Repr-Digest',
  'Digest',
  ...CORS,
];

export const ETAG_AND_DATE = ['ETag', 'Last-Modified'];

const snake = (header: string): string => header.toLowerCase().replaceAll('-', '_');

/** Copies the app's headers into variables, which outlive a second upstream request. */
export function save(headers: readonly string[]): Lines {
  return headers.map((header) => `set $download_${snake(header)} $upstream_http_${snake(header)};`);
}

/** Sends headers to the client: straight from the app's response, or from the variables of {@link save}. */
export function restore(
  headers: readonly string[],
  from: '$upstream_http_' | '$download_',
  flag: '' | ' always' = '',
): Lines {
  return headers.map((header) => `add_header ${header} ${from}${snake(header)}${flag};`);
}
