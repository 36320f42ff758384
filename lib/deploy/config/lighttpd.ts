// The config for lighttpd. The defaults that it works around were observed on 1.4.69, and it also runs on 1.4.85.
import { quoting, remoteNotice, splitAddress, type Lines, type Site } from './site.js';

// lighttpd has no way to escape a backslash.
const quote = quoting('lighttpd', /\\/);

export function lighttpd(site: Site): Lines {
  const { mediaRoot, standalone } = site;
  const piece = [
    'server.modules += ("mod_proxy")',
    '# Otherwise lighttpd may send the old version of a file that was just replaced.',
    'server.stat-cache-engine = "disable"',
    "# What the app streams goes at the client's pace, not into a temporary file.",
    'server.stream-response-body = 2',
    '',
    "# For xSendfile({ mediaRoot, server: 'lighttpd' }). No URL leads to this folder.",
    'proxy.server = ("" => ((',
    [
      ...appAddress(site),
      '"x-sendfile" => "enable",',
      '# Without this, X-Sendfile could name any readable file.',
      `"x-sendfile-docroot" => (${quote(`${mediaRoot}/`)}),`,
    ],
    ')))',
    ...remoteNotice(site),
  ];
  if (!standalone) {
    return ['# koa-downloadview: paste this into lighttpd.conf, outside any condition.', '', ...piece];
  }

  const listen = splitAddress(standalone.listen);
  return [
    '# koa-downloadview: run this with lighttpd -D -f this-file',
    `server.bind = "${listen.host}"`,
    `server.port = ${listen.port}`,
    '# lighttpd requires a document root, but serves nothing from it.',
    `server.document-root = ${quote(standalone.runDir)}`,
    "# Debian's user. Ignored unless root starts the server.",
    'server.username = "www-data"',
    'server.groupname = "www-data"',
    '# The app gets each URL as the client sent it.',
    'server.http-parseopts = ("url-normalize" => "disable")',
    '',
    ...piece,
  ];
}

function appAddress({ socket, upstream }: Site): Lines {
  if (socket) return [`"socket" => "${socket}",`];
  const { host, port } = splitAddress(upstream);
  const withoutBrackets = host.replace(/[[\]]/g, '');
  return [`"host" => "${withoutBrackets}",`, `"port" => ${port},`];
}
