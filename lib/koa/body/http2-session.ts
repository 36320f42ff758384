// Node refuses new requests on an HTTP/2 session whose unsent writes exceed `maxSessionMemory`, 10 MB by default.
// What a cancelled stream leaves unsent is counted for good. So writes are small, and a worn session is replaced.
import type { ServerResponse } from 'node:http';
import { Http2ServerResponse, type Http2Session } from 'node:http2';
import type { Scope } from '../scope.js';

/** The largest write to an HTTP/2 stream, and so the most that one download adds to its session's memory. */
export const HTTP2_WRITE_BYTES = 64 * 1024;
/** This leaves room for the 100 streams that a browser opens at once. */
const MAX_LOST_BYTES = 48 * HTTP2_WRITE_BYTES;

/** For each session, the most that its broken downloads can have left unsent. */
const lostBytes = new WeakMap<Http2Session, number>();

export function sessionOf(res: ServerResponse | Http2ServerResponse): Http2Session | undefined {
  return res instanceof Http2ServerResponse ? res.stream.session : undefined;
}

/**
 * Counts a download against its session if it breaks off, and retires the session before Node would refuse requests.
 * Open streams go on to their end, and the client makes its next request on a new session.
 */
export function retireWhenWorn(session: Http2Session, scope: Scope, length = Infinity): void {
  scope.defer((result) => {
    if (result !== 'aborted' && result !== 'failed') return;
    const before = lostBytes.get(session) ?? 0;
    const lost = before + Math.min(length, HTTP2_WRITE_BYTES);
    lostBytes.set(session, lost);
    if (before < MAX_LOST_BYTES && lost >= MAX_LOST_BYTES) retire(session);
  });
}

/**
 * The client is left to close the session, because Node's own client loses unread bytes if the server does. A round
 * trip comes first, so that the request which follows a cancel, as in a seek, arrives before the GOAWAY leaves.
 */
function retire(session: Http2Session): void {
  const isOpen = (): boolean => !session.closed && !session.destroyed;
  if (!isOpen()) return;
  session.ping(() => {
    if (isOpen()) session.goaway();
  });
}
