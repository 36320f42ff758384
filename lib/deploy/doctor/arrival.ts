import { fault, type Fault } from './faults.js';
import type { Start } from './fetch-start.js';

/** Returns a fault if the response is not the file. */
export function arrivalFault(start: Start): Fault | undefined {
  const { status, headers, body } = start;
  const offloadHeaders = ['x-accel-redirect', 'x-sendfile'];
  // With any other status, a Location is an ordinary redirect.
  if (status === 200) offloadHeaders.push('location');
  const offloadHeader = offloadHeaders.find((name) => name in headers);
  if (offloadHeader) {
    const target = withoutQuery(String(headers[offloadHeader]));
    return fault(
      'header-ignored',
      `No reverse proxy handles the offloading header. The client gets an empty ${status} that shows "${offloadHeader}: ${target}".`,
    );
  }
  if (status === 200 && body.length === 0) return fault('empty-download', 'The download is empty.');
  if (status === 200 || status === 206) {
    const isPage = /^text\/html/.test(headers['content-type'] ?? '') && !headers['content-disposition'];
    return isPage
      ? fault('login-required', 'The URL returns a web page and not a download. It probably needs a login.')
      : undefined;
  }
  if (status >= 300 && status < 400) {
    const target = withoutQuery(headers.location ?? '');
    return fault(
      'login-required',
      `The URL redirects to ${target}. It needs a login, unless that is the download's real address.`,
    );
  }
  if (status === 404 && isFromServer(start)) {
    // mod_xsendfile 0.12 answers 404 for an unreadable file too.
    const orRead = /apache/i.test(String(headers.server)) ? ', or may not read it' : '';
    return fault('file-not-found', `The reverse proxy cannot find the file${orRead} (404).`);
  }
  if (status === 403 && isFromServer(start)) {
    return fault('file-unreadable', 'The reverse proxy is not allowed to read the file (403).');
  }
  if (status === 401 || status === 403) {
    return fault('login-required', `The URL needs a login, or refuses the given credentials (${status}).`);
  }
  return fault(
    'unexpected-status',
    status === 404 ? 'The app itself answers 404.' : `The response has status ${status}.`,
  );
}

/** Whether a redirect leads to a presigned URL, which is a way of sending the file and no fault. */
export function isPresignedRedirect({ status, headers }: Start): boolean {
  return status >= 300 && status < 400 && /[?&]X-(?:Amz|Goog)-Signature=/i.test(headers.location ?? '');
}

/** Whether an error response comes from the reverse proxy, and not from the app. */
function isFromServer({ headers, body }: Start): boolean {
  // nginx 1.22.1 leaves the download's name on its errors. The app never does.
  if (headers['content-disposition']) return true;
  if (/^caddy/i.test(String(headers.server))) return body.length === 0;
  const isStockPage = /<title>40[34] (?:Not Found|Forbidden)<\/title>/.test(body.toString());
  return isStockPage && /nginx|openresty|apache|lighttpd/i.test(String(headers.server));
}

// A query may hold a signature.
function withoutQuery(url: string): string {
  return url.replace(/\?.*/, '');
}
