const MENDS = {
  unreachable: 'Check the URL, and that the server is running.',
  'header-ignored':
    'Use the address of the front server, not that of the app. Give that server the config from "koa-downloadview config", and the app the interceptor for it.',
  'empty-download':
    'If the file is not empty, the server removes the hand-off header without acting on it. In Apache, "Header unset X-Sendfile" needs its condition on the status.',
  'file-not-found':
    "Make the server's folder (alias, root, XSendFilePath or x-sendfile-docroot) the app's mediaRoot, and its location the mediaUrl. In nginx, both location and alias end in a slash.",
  'file-unreadable':
    "Give the server's user permission to read the file and to enter every folder above it. lighttpd also says 403 to a file outside x-sendfile-docroot.",
  'login-required':
    "Pass a signed-in user's credentials with --header, such as --header 'Cookie: session=...'.",
  'unexpected-status':
    'Check the URL, and the logs of the app and the server. NODE_DEBUG=koa-downloadview makes the app say more.',
  'internal-location-public':
    'Close it: in nginx, add "internal;" to the location. Elsewhere, keep the folder out of every document root and alias.',
  'ranges-broken':
    'Let Range and If-Range through every proxy, do not compress downloads, and remove "max_ranges 0". Content that the app generates has no ranges.',
  'revalidation-broken':
    'Let ETag, Last-Modified and the If- headers through every proxy, and remove "etag off" and "if_modified_since off". Content that the app generates needs an etag.',
  'nosniff-lost':
    'In nginx, put "add_header X-Content-Type-Options $upstream_http_x_content_type_options;" in the internal location. In Caddy, use copy_response_headers.',
  'publicly-cacheable':
    'Put "private" in the cacheControl option, and remove any "expires" or Cache-Control that the server adds.',
};

/** A stable name for a kind of fault. */
export type FaultCode = keyof typeof MENDS;

/** One thing that is wrong with a deployment. */
export interface Fault {
  /** The kind of fault. */
  readonly code: FaultCode;
  /** What was seen. */
  readonly problem: string;
  /** What to do. */
  readonly mend: string;
}

export function fault(code: FaultCode, problem: string): Fault {
  // It quotes a server, and will be printed to a terminal.
  return { code, problem: problem.replace(/\p{Cc}/gu, '?'), mend: MENDS[code] };
}
