const FIXES = {
  unreachable: 'Check the URL, and that the server is running.',
  'header-ignored':
    'Use the address of the reverse proxy, not that of the app. Configure the proxy with "koa-downloadview config". In the app, use xAccelRedirect for nginx and Caddy, and xSendfile for Apache and lighttpd.',
  'empty-download':
    'If the file is not empty, the server removes the X-Sendfile or X-Accel-Redirect header without sending the file. In Apache, "Header unset X-Sendfile" needs its condition on the status.',
  'file-not-found':
    "The proxy's folder (alias, root, XSendFilePath or x-sendfile-docroot) must hold the same files as the app's mediaRoot. In another container its path may differ. Its location must be the mediaUrl. In nginx, both location and alias end in a slash.",
  'file-unreadable':
    "Give the server's user permission to read the file and to enter every folder above it. lighttpd also answers 403 for a file outside x-sendfile-docroot.",
  'login-required':
    "Pass a signed-in user's credentials with --header, such as --header 'Cookie: session=...'.",
  'unexpected-status':
    'Check the URL, and the logs of the app and the server. NODE_DEBUG=koa-downloadview turns on the debug log.',
  'internal-location-public':
    'In nginx, add "internal;" to the location. With other servers, keep the folder out of every document root and alias.',
  'ranges-broken':
    'Let Range and If-Range through every proxy, do not compress downloads, and remove "max_ranges 0". A stream or a generator cannot serve ranges, but text, bytes and a Blob can.',
  'revalidation-broken':
    'Let ETag, Last-Modified and the If- headers through every proxy, and remove "etag off" and "if_modified_since off". In Apache with mod_deflate, add the RequestHeader line from "koa-downloadview config". For a stream or a generator, set the etag option.',
  'nosniff-lost':
    'In nginx, put "add_header X-Content-Type-Options $upstream_http_x_content_type_options;" in the internal location. In Caddy, use copy_response_headers.',
  'header-doubled':
    'Set the header in the app or in the proxy, not in both. If nginx has "add_header_inherit merge", print its configuration again with "koa-downloadview config".',
  'publicly-cacheable':
    'Put "private" in the cacheControl option, and remove any "expires" or Cache-Control that the server adds.',
};

/** A stable name for a kind of fault. */
export type FaultCode = keyof typeof FIXES;

/** One thing that is wrong with a deployment. */
export interface Fault {
  /** The kind of fault. */
  readonly code: FaultCode;
  /** What was seen. */
  readonly problem: string;
  /** How to fix it. */
  readonly mend: string;
}

export function fault(code: FaultCode, problem: string): Fault {
  // The text may quote a server and will be printed to a terminal, so control characters are replaced.
  return { code, problem: problem.replace(/\p{Cc}/gu, '?'), mend: FIXES[code] };
}
