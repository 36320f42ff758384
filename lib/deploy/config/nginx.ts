// The config for nginx. The defaults that it works around were observed on 1.22.1, and it also runs on 1.30.6.
import { SHOWS_APP_ETAG } from '../../response/who-answers.js';
import { CORS, restore, RESTORED, save, ETAG_AND_DATE } from './nginx-headers.js';
import { remoteLocations } from './nginx-remote.js';
import { SEND_TIMEOUT } from './nginx-timeout.js';
import { block, quoting, type Lines, type Site } from './site.js';

// A $ begins a variable even in quotes, and has no escape.
const quote = quoting('nginx', /\$/);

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
    '# The app. If you have this location already, copy these settings into yours.',
    ...block('location /', [
      `proxy_pass http://${upstream};`,
      '# $http_host keeps the port, but is empty under HTTP/3 and when a client sends no Host header.',
      'set $download_app_host localhost;',
      'if ($host) { set $download_app_host $host; }',
      'if ($http_host) { set $download_app_host $http_host; }',
      'proxy_set_header Host $download_app_host;',
      'proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;',
      'proxy_set_header X-Forwarded-Proto $scheme;',
      "# This tells the app that clients see its ETag, and not nginx's own.",
      `proxy_set_header ${SHOWS_APP_ETAG} 1;`,
      "# With HTTP/1.0, which is nginx's default, a stream that fails midway can look complete.",
      'proxy_http_version 1.1;',
      '# This leaves room for a long file name beside a long path or URL.',
      'proxy_buffer_size 16k;',
      'proxy_buffers 8 16k;',
      "# What the app streams goes at the client's pace, and not into a temporary file.",
      'proxy_max_temp_file_size 0;',
      SEND_TIMEOUT,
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
      SEND_TIMEOUT,
      'error_page 403 = @download_403;',
      'error_page 404 = @download_404;',
      'error_page 412 = @download_412;',
      ...save(CORS),
      "# Of the app's headers, nginx keeps only the type, the name, caching and cookies. Add your own to both lists.",
      '# Also add those that your server block adds, unless it has "add_header_inherit merge".',
      // With `add_header_inherit merge`, a list outside of the two blocks would be added to the one inside.
      ...block('if ($upstream_http_etag = "")', restore(RESTORED, '$upstream_http_')),
      "# The app's ETag tells two files of one size and one second apart, which nginx's own does not.",
      ...block('if ($upstream_http_etag)', restore([...ETAG_AND_DATE, ...RESTORED], '$upstream_http_')),
    ]),
  ];
}

function errorLocations({ mediaRoot, remote }: Site): Lines {
  const forLocalFiles = mediaRoot ? [403, 412] : [];
  const forRemoteFiles = remote ? [502, 504] : [];
  const statuses = [...forLocalFiles, 404, ...forRemoteFiles];
  return [
    '',
    "# On its own errors, nginx would keep the download's Cache-Control and drop the CORS headers.",
    ...statuses.flatMap((status) =>
      block(`location @download_${status}`, [
        'uninitialized_variable_warn off;',
        'add_header Cache-Control no-store always;',
        ...restore(CORS, '$download_', ' always'),
        `return ${status};`,
      ]),
    ),
  ];
}
