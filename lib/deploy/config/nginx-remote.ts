// The nginx locations that fetch a file from S3 or another origin.
// By default, nginx 1.22.1 sends the client's cookies and credentials to the origin, passes the origin's headers and
// error pages back, and obeys its X-Accel-Redirect. Most of these directives turn that off.
import { isIP } from 'node:net';
import { SAVE_ID_HEADER, USER_AGENT } from '../../files/remote/http-origin.js';
import { restore, RESTORED, save, ETAG_AND_DATE } from './nginx-headers.js';
import { SEND_TIMEOUT } from './nginx-timeout.js';
import { block, type Lines, type RelaySettings } from './site.js';

/** An origin's headers that would duplicate the app's, or reveal the origin. */
const HIDDEN =
  `Content-Type Content-Disposition Cache-Control Expires Set-Cookie Content-Location Link Alt-Svc
  X-Amz-Request-Id X-Amz-Id-2 X-Amz-Version-Id X-Amz-Expiration X-Amz-Storage-Class X-Amz-Tagging-Count
  X-Amz-Replication-Status X-Amz-Website-Redirect-Location X-Amz-Server-Side-Encryption
  X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id X-Bz-File-Name X-Bz-File-Id X-Guploader-Uploadid X-Trans-Id
  X-Openstack-Request-Id`.split(/\s+/);

const TLS = [
  'proxy_ssl_protocols TLSv1.2 TLSv1.3;',
  'proxy_ssl_server_name on;',
  'proxy_ssl_name $download_origin;',
  'proxy_ssl_verify on;',
  'proxy_ssl_verify_depth 4;',
  "proxy_ssl_trusted_certificate /etc/ssl/certs/ca-certificates.crt; # Debian's path",
];

const hasAddress = ({ hostname }: URL): boolean => isIP(hostname.replace(/[[\]]/g, '')) !== 0;
const isLocalhost = ({ hostname }: URL): boolean => hostname === 'localhost';
const escapeForRegex = (origin: string): string => origin.replace(/[.[\]]/g, '\\$&');

export function remoteLocations({ origins, location, resolver }: RelaySettings): Lines {
  const secure = origins.filter(({ protocol }) => protocol === 'https:');
  const unverifiable = secure.find(hasAddress);
  if (unverifiable) {
    throw new TypeError(
      `config: nginx cannot verify a certificate for an IP address, as in ${unverifiable.origin}; use a host name in "remoteOrigins"`,
    );
  }
  const allowed = origins.map(({ origin }) => escapeForRegex(origin)).join('|');
  const fetch = [
    `if ($args !~ "^(${allowed})/") { return 502; }`,
    'set $download_url $args;',
    'if ($args ~ "^https?://(?<download_host_port>[^/]+)") { set $download_origin $download_host_port; }',
    ...(origins.some(isLocalhost)
      ? [
          "# nginx's resolver does not read /etc/hosts.",
          'if ($args ~ "^(?<download_scheme>https?)://localhost(?<download_rest>[:/].*)") { set $download_url $download_scheme://127.0.0.1$download_rest; }',
        ]
      : []),
    'proxy_pass $download_url;',
  ];
  const kept = [...ETAG_AND_DATE, ...RESTORED];
  const needsResolver = origins.some((origin) => !hasAddress(origin) && !isLocalhost(origin));

  return [
    '',
    `# For xAccelRedirect({ remote: { location: '${location}', origins } }). The URL comes as the query, which nginx`,
    '# leaves exactly as it was signed.',
    ...block(`location = ${location}`, [
      'internal;',
      "# After this location, $upstream_http_* are the origin's headers.",
      ...save(kept),
      `if ($upstream_http_x_accel_buffering = no) { rewrite ^ ${location}/unbuffered last; }`,
      `rewrite ^ ${location}/buffered last;`,
    ]),
    ...block(`location ^~ ${location}/`, [
      'internal;',
      ...fetch,
      ...(needsResolver ? ['# Your DNS server.', `resolver ${resolver};`] : []),
      ...(secure.length > 0 ? TLS : []),
      'proxy_http_version 1.1;',
      'proxy_buffering on;',
      'proxy_buffer_size 32k;',
      'proxy_buffers 8 32k;',
      'proxy_busy_buffers_size 64k;',
      'proxy_max_temp_file_size 0;',
      SEND_TIMEOUT,
      "# Only the Range header of the client's request goes to the origin. The app has checked the conditions.",
      'proxy_method GET;',
      'proxy_pass_request_headers off;',
      'proxy_pass_request_body off;',
      'proxy_set_header Host $download_origin;',
      `proxy_set_header User-Agent ${USER_AGENT};`,
      'proxy_set_header Content-Length "";',
      'proxy_set_header Range $http_range;',
      'proxy_force_ranges on;',
      "# The origin's X-Accel headers, error pages and redirects do not reach the client, and the app's headers win.",
      'proxy_ignore_headers X-Accel-Redirect X-Accel-Expires X-Accel-Limit-Rate X-Accel-Buffering X-Accel-Charset;',
      'proxy_intercept_errors on;',
      'error_page 404 410 = @download_404;',
      'error_page 504 = @download_504;',
      ...otherErrors(),
      ...[...HIDDEN, SAVE_ID_HEADER, ...kept].map((header) => `proxy_hide_header ${header};`),
      ...restore(kept, '$download_'),
      ...block(`location = ${location}/unbuffered`, ['proxy_buffering off;', ...fetch]),
    ]),
  ];
}

// nginx intercepts only the statuses that are listed, and refuses 499 in the list.
function otherErrors(): Lines {
  const handledElsewhere = [404, 410, 504];
  const statuses: number[] = [];
  for (let status = 300; status < 600; status++) {
    if (status !== 499 && !handledElsewhere.includes(status)) statuses.push(status);
  }

  const perLine = 25;
  const lines: string[] = [];
  for (let start = 0; start < statuses.length; start += perLine) {
    lines.push(`error_page ${statuses.slice(start, start + perLine).join(' ')} = @download_502;`);
  }
  return lines;
}
