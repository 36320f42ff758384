// `verifyFolder` notes its link here, because that changes which downloads are redirected, and for how long.
import type { IncomingMessage } from 'node:http';

const expiries = new WeakMap<IncomingMessage, number>();

/** `expiry` is in milliseconds since 1970. */
export function noteFolderLink(req: IncomingMessage, expiry: number): void {
  expiries.set(req, expiry);
}

/** When the folder link that this request came by expires, if it came by one. */
export function folderLinkExpiry(req: IncomingMessage): number | undefined {
  return expiries.get(req);
}
