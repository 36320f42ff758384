import { isIP } from 'node:net';
import { block, quoting, type Lines, type Remote, type Site } from './site.js';

// A $ begins a variable even in quotes, and has no escape.
const quote = quoting('nginx', /\$/);

/** What an app or its middleware commonly sets, and nginx drops on a hand-off. */
const RESTORED = [
  'X-Content-Type-Options',
  'Content-Security-Policy',
  'Cross-Origin-Resource-Policy',
  'Referrer-Policy',
  'Strict-Transport-Security',
  'X-Frame-Options',
  'X-Robots-Tag',
  'Access-Control-Allow-Origin',
  'Access-Control-Allow-Credentials',
  'Access-Control-Expose-Headers',
  'Vary',
  'Content-Language',
  'Repr-Digest',
];
const VALIDATORS = ['ETag', 'Last-Modified'];

/** An origin's headers that would double the app's, or tell of the origin. */
const HIDDEN = [
  'Content-Type',
  'Content-Disposition',
  'Cache-Control',
  'Expires',
  'Set-Cookie',
  'Content-Location',
  'Link',
  'Alt-Svc',
  'X-Amz-Request-Id',
  'X-Amz-Id-2',
  'X-Amz-Version-Id',
  'X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id',
];

const FAILURES =
  '300 301 302 303 307 308 400 401 402 403 405 406 407 408 409 412 416 421 422 423 429 451 500 501 502 503 507';

const snake = (header: string): string => header.toLowerCase().replaceAll('-', '_');
const restore = (headers: string[], from = '$upstream_http_'): Lines =>
  headers.map((header) => `add_header ${header} ${from}${snake(header)};`);

export function nginx(site: Site): Lines {
  const { standalone, mediaRoot, remote } = site;
  const locations = [
    ...appLocation(site),
    ...(mediaRoot ? mediaLocation(site) : []),
    ...(remote ? remoteLocations(remote) : []),
    ...errorLocations(site),
  ];
  if (!standalone) return ['# koa-downloadview: paste this into your server { } block.', '', ...locations];

  const { listen, runDir } = standalone;
  return [
    '# koa-downloadview: run this with nginx -c /absolute/path/of/this/file',
    'daemon off;',
    `pid ${quote(`${runDir}/nginx.pid`)};`,
    'error_log stderr;',
    'events {}',
    ...block('http', [
      'access_log off;',
      'sendfile on;',
      'default_type application/octet-stream;',
      ...['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
        (kind) => `${kind}_temp_path ${quote(`${runDir}/${kind}`)};`,
      ),
      '# Uploads stream to the app, which sets their limit.',
      'client_max_body_size 0;',
      'proxy_request_buffering off;',
      '',
      ...block('server', [`listen ${listen};`, '', ...locations]),
    ]),
  ];
}

function appLocation({ upstream }: Site): Lines {
  return [
    '# The app. If you have this location already, take the settings over into yours.',
    ...block('location /', [
      `proxy_pass http://${upstream};`,
      'proxy_set_header Host $http_host;',
      'proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;',
      'proxy_set_header X-Forwarded-Proto $scheme;',
      '# With HTTP/1.0, a stream that broke off can pass for a whole one.',
      'proxy_http_version 1.1;',
      '# Room for a long name beside a long path or URL.',
      'proxy_buffer_size 16k;',
      'proxy_buffers 8 16k;',
      "# What the app streams goes at the client's pace, not into a temporary file.",
      'proxy_max_temp_file_size 0;',
    ]),
  ];
}

function mediaLocation({ mediaRoot, mediaUrl }: Site): Lines {
  return [
    '',
    `# For xAccelRedirect({ mediaRoot, mediaUrl: '${mediaUrl}' }). Both slashes matter; ^~ keeps regex locations out.`,
    ...block(`location ^~ ${mediaUrl}/`, [
      'internal;',
      `alias ${quote(`${mediaRoot}/`)};`,
      'error_page 403 = @download_403;',
      'error_page 404 = @download_404;',
      "# Of the app's headers nginx keeps only the type, the name, caching and cookies. Add any of your own to both",
      '# lists, and also those that your server block adds: nginx does not inherit them here.',
      ...restore(RESTORED),
      '# A download with an etag of its own shows that one.',
      ...block('if ($upstream_http_etag)', restore([...VALIDATORS, ...RESTORED])),
    ]),
  ];
}

function remoteLocations({ origins, location, resolver }: Remote): Lines {
  const allowed = origins.map(({ origin }) => origin.replace(/[.[\]]/g, '\\$&')).join('|');
  const fetch = [`if ($args !~ "^(${allowed})/") { return 502; }`, 'proxy_pass $args;'];
  const kept = [...VALIDATORS, ...RESTORED];
  const hasNames = origins.some(({ hostname }) => !isIP(hostname.replace(/[[\]]/g, '')));
  const hasTls = origins.some(({ protocol }) => protocol === 'https:');

  return [
    '',
    `# For xAccelRedirect({ remote: { location: '${location}', origins } }). The URL comes as the query, which nginx`,
    '# leaves as it was signed.',
    ...block(`location = ${location}`, [
      'internal;',
      "# From here on, $upstream_http_* are the origin's headers.",
      ...kept.map((header) => `set $download_${snake(header)} $upstream_http_${snake(header)};`),
      `if ($upstream_http_x_accel_buffering = no) { rewrite ^ ${location}/unbuffered last; }`,
      `rewrite ^ ${location}/buffered last;`,
    ]),
    ...block(`location ^~ ${location}/`, [
      'internal;',
      ...fetch,
      ...(hasNames ? ['# Your DNS server.', `resolver ${resolver};`] : []),
      ...(hasTls ? TLS : []),
      'proxy_http_version 1.1;',
      'proxy_buffering on;',
      'proxy_max_temp_file_size 0;',
      "# Nothing of the client's goes out but the range. The app has judged the conditions.",
      'proxy_method GET;',
      'proxy_pass_request_headers off;',
      'proxy_pass_request_body off;',
      'proxy_set_header Content-Length "";',
      'proxy_set_header Range $http_range;',
      'proxy_force_ranges on;',
      "# The origin's orders, error pages and redirects do not come back, and the app's headers win.",
      'proxy_ignore_headers X-Accel-Redirect X-Accel-Expires X-Accel-Limit-Rate X-Accel-Buffering X-Accel-Charset;',
      'proxy_intercept_errors on;',
      'error_page 404 410 = @download_404;',
      `error_page ${FAILURES} = @download_502;`,
      'error_page 504 = @download_504;',
      ...[...HIDDEN, ...kept].map((header) => `proxy_hide_header ${header};`),
      ...restore(kept, '$download_'),
      ...block(`location = ${location}/unbuffered`, ['proxy_buffering off;', ...fetch]),
    ]),
  ];
}

const TLS = [
  'proxy_ssl_server_name on;',
  'proxy_ssl_verify on;',
  'proxy_ssl_verify_depth 4;',
  "proxy_ssl_trusted_certificate /etc/ssl/certs/ca-certificates.crt; # Debian's path",
];

function errorLocations({ mediaRoot, remote }: Site): Lines {
  const statuses = [...(mediaRoot ? [403] : []), 404, ...(remote ? [502, 504] : [])];
  return [
    '',
    "# nginx leaves the download's Cache-Control on an error, which no cache must keep.",
    ...statuses.map(
      (status) =>
        `location @download_${status} { add_header Cache-Control no-store always; return ${status}; }`,
    ),
  ];
}
