// The config for Apache. The defaults that it works around were observed on 2.4.72, with mod_xsendfile 0.12.
import { quoting, remoteNotice, type Lines, type Site } from './site.js';

// Apache expands ${...} even inside quotes.
const quote = quoting('Apache', /\$\{|\\/);

const MODULES = ['mpm_event', 'authz_core', 'headers', 'proxy', 'proxy_http', 'xsendfile'];

export function apache(site: Site): Lines {
  const { mediaRoot, upstream, socket, standalone } = site;
  const app = socket ? `unix:${socket}|http://localhost` : `http://${upstream}`;
  const piece = [
    '# The app gets each URL as the client sent it.',
    `ProxyPass / ${app}/ nocanon`,
    'AllowEncodedSlashes NoDecode',
    'ProxyPreserveHost On',
    '# mod_deflate and mod_brotli add a suffix to the ETag. The app needs its own ETag back to answer 304.',
    `RequestHeader edit* If-None-Match '"([^"]*)-(gzip|br)"' '"$1-$2", "$1"'`,
    '',
    "# For xSendfile({ mediaRoot, server: 'apache' }). No URL leads to this folder.",
    'XSendFile On',
    `XSendFilePath ${quote(mediaRoot)}`,
    '# Without an ETag from the app, mod_xsendfile 0.12 would give every file the ETag "0".',
    'FileETag None',
    '# This hides the path on any other status. Keep the condition, or every download becomes an empty 200.',
    'Header unset X-Sendfile "expr=%{REQUEST_STATUS} != 200"',
    ...remoteNotice(site),
  ];
  if (!standalone) {
    return [
      '# koa-downloadview: paste this into your <VirtualHost>, after a2enmod headers proxy_http xsendfile.',
      '',
      ...piece,
    ];
  }
  return [
    '# koa-downloadview: run this with apache2 -DFOREGROUND -f /absolute/path/of/this/file',
    `ServerRoot ${quote(standalone.runDir)}`,
    'ServerName localhost',
    `Listen ${standalone.listen}`,
    'DefaultRuntimeDir .',
    'PidFile httpd.pid',
    'ErrorLog error.log',
    "# Debian's user and paths.",
    'User www-data',
    'Group www-data',
    ...MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
    'EnableSendfile On',
    '',
    ...piece,
  ];
}
