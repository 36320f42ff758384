// Recognises content that a client is still sending, and disposes of the rest so that the client can receive an error.
import type { IncomingMessage } from 'node:http';
import { finished, Readable } from 'node:stream';
import { isRecord } from '../check-options.js';

/** How long the rest of a refused upload is read, and how long an error waits after the client's last byte. */
const LINGER_MS = 10_000;
const QUIET_MS = 500;

export function isRequest(content: unknown): content is IncomingMessage {
  return (
    content instanceof Readable &&
    isRecord(Reflect.get(content, 'headers')) &&
    Boolean(Reflect.get(content, 'method'))
  );
}

/** Whether it is a request, or a file stream from busboy. */
export function isUpload(content: unknown): content is Readable & { truncated?: boolean } {
  return isRequest(content) || (content instanceof Readable && 'truncated' in content);
}

/**
 * Reads and drops the rest of an upload. A connection that closes with unread data is reset, and the client may then
 * never see the response. So unless the connection outlives the response, this waits while the client sends.
 */
export async function drain(upload: Readable): Promise<void> {
  upload.resume();
  if (upload.readableEnded || upload.destroyed) return;
  if (isRequest(upload) && isKeptAlive(upload)) disconnectLater(upload);
  else await untilQuiet(upload);
}

function isKeptAlive({ httpVersion, headers }: IncomingMessage): boolean {
  return httpVersion !== '1.0' && !/close/i.test(headers.connection ?? '');
}

// A client that ignores the response could otherwise keep Node reading for as long as it likes.
function disconnectLater(request: IncomingMessage): void {
  const disconnect = (): void => {
    // On HTTP/2, this ends only the request's own stream.
    if (!request.complete) request.socket.destroy();
  };
  const timer = setTimeout(disconnect, LINGER_MS).unref();
  finished(request, () => clearTimeout(timer));
}

function untilQuiet(upload: Readable): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(lingerTimer);
      clearTimeout(quietTimer);
      upload.off('data', refresh);
      resolve();
    };
    const lingerTimer = setTimeout(done, LINGER_MS);
    const quietTimer = setTimeout(done, QUIET_MS);
    const refresh = (): void => void quietTimer.refresh();
    upload.on('data', refresh);
    finished(upload, done);
  });
}
