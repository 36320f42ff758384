// The nginx locations that fetch a file from S3 or another origin.
import { isIP } from 'node:net';
import { USER_AGENT } from '../../files/remote/http-origin.js';
import { restore, RESTORED, save, VALIDATORS } from './nginx-headers.js';
import { block, type Lines, type Remote } from './site.js';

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

export function remoteLocations({ origins, location, resolver }: Remote): Lines {
  const secure = origins.filter(({ protocol }) => protocol === 'https:');
  const unverifiable = secure.find(hasAddress);
  if (unverifiable) {
    throw new TypeError(
      `config: nginx cannot verify a certificate for an IP address, as in ${unverifiable.origin}; use a host name in "remoteOrigins"`,
    );
  }
  const allowed = origins.map(({ origin }) => origin.replace(/[.[\]]/g, '\\$&')).join('|');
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
  const kept = [...VALIDATORS, ...RESTORED];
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
      ...[...HIDDEN, ...kept].map((header) => `proxy_hide_header ${header};`),
      ...restore(kept, '$download_'),
      ...block(`location = ${location}/unbuffered`, ['proxy_buffering off;', ...fetch]),
    ]),
  ];
}

// nginx intercepts only the statuses that are listed, and refuses 499 in the list.
function otherErrors(): Lines {
  const statuses = Array.from({ length: 300 }, (_, at) => 300 + at).filter(
    (status) => ![404, 410, 499, 504].includes(status),
  );
  return Array.from(
    { length: Math.ceil(statuses.length / 25) },
    (_, row) => `error_page ${statuses.slice(25 * row, 25 * row + 25).join(' ')} = @download_502;`,
  );
}
