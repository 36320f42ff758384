import { quoting, remoteNotice, splitAddress, type Lines, type Site } from './site.js';

// A backslash escapes a quote, and nothing escapes a backslash.
const quote = quoting('lighttpd', /\\/);

export function lighttpd(site: Site): Lines {
  const { mediaRoot, standalone } = site;
  const upstream = splitAddress(site.upstream);
  const piece = [
    'server.modules += ("mod_proxy")',
    '# Otherwise a file that was just replaced is sent as it was.',
    'server.stat-cache-engine = "disable"',
    "# What the app streams goes at the client's pace, not into a temporary file.",
    'server.stream-response-body = 2',
    '',
    "# For xSendfile({ mediaRoot, server: 'lighttpd' }). No URL leads to this folder.",
    'proxy.server = ("" => ((',
    [
      ...(site.socket
        ? [`"socket" => "${site.socket}",`]
        : [`"host" => "${upstream.host.replace(/[[\]]/g, '')}",`, `"port" => ${upstream.port},`]),
      '"x-sendfile" => "enable",',
      '# Without this, any readable file could be named.',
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
    '# Required, and never served.',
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
