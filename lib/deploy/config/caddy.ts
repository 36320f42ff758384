// The config for Caddy 2.6.2 to 2.11.4, which differ. Before 2.7.0, Caddy replaces the app's ETag, and a rewrite to
// a header does not decode it. From 2.6.3, its file server refuses POST.
import { SHOWS_APP_ETAG } from '../../response/who-answers.js';
import { block, quoting, remoteNotice, splitAddress, type Lines, type Site } from './site.js';

// Caddy expands braces even inside quotes, and has no way to escape a backslash.
const quote = quoting('Caddy', /[{}\\]/);

export function caddy(site: Site): Lines {
  const { standalone } = site;
  const piece = [
    ...block(`reverse_proxy ${site.socket ? `unix/${site.socket}` : site.upstream}`, [
      '# Otherwise Caddy tells the app that every client accepts gzip.',
      ...block('transport http', ['compression off']),
      "# This tells the app that clients see its ETag, and not Caddy's own.",
      `header_up ${SHOWS_APP_ETAG} 1`,
      `# For xAccelRedirect({ mediaRoot, mediaUrl: '${site.mediaUrl}', server: 'caddy' }). No URL leads to this folder.`,
      '@download header X-Accel-Redirect *',
      ...block('handle_response @download', block('route', sendFile(site))),
    ]),
    "# Otherwise an error keeps the download's headers. If you have this block already, merge the two.",
    ...block('handle_errors', [
      ...block('header', [
        '-Content-Disposition',
        '-Content-Type',
        '-ETag',
        '-Last-Modified',
        '-Expires',
        'Cache-Control no-store',
      ]),
      'respond "" {http.error.status_code}',
    ]),
    ...remoteNotice(site),
  ];
  if (!standalone) return ['# koa-downloadview: paste this into your site block.', '', ...piece];

  const { host, port } = splitAddress(standalone.listen);
  return [
    '# koa-downloadview: run this with caddy run --adapter caddyfile --config this-file',
    '{',
    ['admin off', 'auto_https off', `storage file_system ${quote(`${standalone.runDir}/caddy`)}`],
    '}',
    '',
    ...block(`http://:${port}`, [`bind ${host}`, ...piece]),
  ];
}

function sendFile({ mediaRoot, mediaUrl }: Site): Lines {
  return [
    "# Of the app's headers, only those that are copied reach the client.",
    ...block('copy_response_headers', [
      'exclude X-Accel-Redirect X-Accel-Expires X-Accel-Limit-Rate X-Accel-Buffering Content-Length Date Connection Keep-Alive',
    ]),
    '# If the app sets an ETag, clients see it and can resume with it, even before Caddy 2.7.',
    '@tagged expression `{http.reverse_proxy.header.Etag} != null`',
    ...block('header @tagged', ['ETag {http.reverse_proxy.header.Etag}', 'defer']),
    '@resumed expression `{http.request.header.If-Range} == {http.reverse_proxy.header.Etag}`',
    'request_header @resumed -If-Range',
    '# Unlike a rewrite to the header, this decodes exactly once on every version.',
    'rewrite * /FILE?',
    'uri replace /FILE {http.reverse_proxy.header.X-Accel-Redirect} 1',
    `uri strip_prefix ${mediaUrl}`,
    '# The file server refuses POST.',
    '@posted not method GET HEAD',
    'method @posted GET',
    `root * ${quote(mediaRoot)}`,
    ...block('file_server', ['disable_canonical_uris']),
  ];
}
