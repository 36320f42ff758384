// Reads a request's body, and decides whether it is the whole file. That its stream ends does not show it: Node also
// ends the stream of a request that was cancelled, or whose body it has thrown away because the response has left.
import type { IncomingMessage } from 'node:http';
import type { Http2ServerRequest } from 'node:http2';
import { Socket } from 'node:net';
import { DownloadError, ignore } from '../errors.js';
import { NodeStreamReader } from '../streams/from-node-stream.js';
import { streamSpent } from '../streams/given-stream.js';
import type { Reader } from '../streams/reader.js';
import { digestsOf, type Digest } from './digests.js';
import { ALREADY_READ, incomplete } from './refusals.js';

export class RequestReader implements Reader {
  readonly #request: IncomingMessage;
  readonly #body: Reader;
  readonly #digests: readonly Digest[];
  /** The size of the whole file, if the request says that it holds a range of it. */
  readonly #rangeTotal: number | undefined;
  /** The app may have read some bytes and put them back, so only counting shows whether the beginning is missing. */
  readonly #wasTouched: boolean;
  /** The socket of an HTTP/1 request. HTTP/2 and Lambda adapters have none of their own. */
  readonly #socket: Socket | undefined;
  #firstRead: Promise<Buffer | undefined> | undefined;
  #size = 0;
  #isCutOff = false;
  #mayHaveLostBytes = false;

  constructor(request: IncomingMessage) {
    this.#rangeTotal = totalOfWholeRange(request.headers['content-range']);
    this.#digests = digestsOf(request.headers);
    this.#request = request;
    this.#wasTouched = request.readableDidRead || request.readableEnded;
    // Closing the reader leaves the request alone. To destroy it would reset the connection before the error is sent.
    this.#body = new NodeStreamReader(request, ignore);
    if (request.httpVersionMajor < 2 && request.socket instanceof Socket) this.#socket = request.socket;

    request.prependOnceListener('end', () => (this.#mayHaveLostBytes = isEndInDoubt(request)));
    this.#socket?.once('close', this.#onSocketClosed);
    if (this.#socket?.destroyed) this.#onSocketClosed();
    // Node keeps the body of a request only if reading has begun before the response leaves.
    this.#firstRead = this.#body.read();
    this.#firstRead.catch(ignore);
  }

  async read(): Promise<Buffer | undefined> {
    const reading = this.#firstRead ?? this.#body.read();
    this.#firstRead = undefined;
    const chunk = await reading.catch((error: unknown) => {
      throw this.#isCutOff ? cancelled() : error;
    });
    if (!chunk) {
      this.#checkWhole();
      return undefined;
    }
    this.#size += chunk.length;
    for (const digest of this.#digests) digest.update(chunk);
    return chunk;
  }

  close(): void {
    this.#socket?.off('close', this.#onSocketClosed);
    this.#body.close();
  }

  // Once the response has left, Node no longer tells a request that its connection has closed.
  readonly #onSocketClosed = (): void => {
    if (this.#request.complete) return;
    this.#isCutOff = true;
    this.#body.close();
  };

  #checkWhole(): void {
    const request = this.#request;
    if (request.httpVersionMajor >= 2 && Reflect.get(request, 'aborted')) throw cancelled();

    const length = request.headers['content-length'];
    if (length === undefined && this.#mayHaveLostBytes) throw answeredTooEarly();
    if (length !== undefined && this.#size !== Number(length)) {
      if (this.#wasTouched) throw streamSpent(ALREADY_READ);
      throw incomplete(`The upload has ${this.#size} bytes, but its Content-Length is ${length}`);
    }
    if (this.#rangeTotal !== undefined && this.#size !== this.#rangeTotal) throw onlyAPart();
    for (const digest of this.#digests) digest.check();
  }
}

/** Throws if the response has left, and the body has gone to nobody. That is no fault of a body parser. */
export function refuseDroppedRequest(request: IncomingMessage): void {
  const isGone = request.readableEnded || request.readableDidRead;
  const isEmpty = request.headers['content-length'] === '0';
  if (isGone && !isEmpty && isEndInDoubt(request)) throw answeredTooEarly();
}

/** Whether the end of a request's stream may be something other than the end of its body. */
function isEndInDoubt(request: IncomingMessage): boolean {
  // HTTP/1 throws away the body of a request that nobody was reading when the response left. No public field says so.
  if (request.httpVersionMajor < 2) return Reflect.get(request, '_dumped') === true;
  // Once the response has ended, HTTP/2 no longer reports a client that cancels.
  const { stream } = request as unknown as Partial<Http2ServerRequest>;
  return stream?.writableEnded === true;
}

/** A client that resumes an upload sends only the rest of the file, and says so in Content-Range (RFC 9110, 14.5). */
function totalOfWholeRange(header: string | undefined): number | undefined {
  if (header === undefined) return undefined;
  const [, last = '-1', total] = /^bytes[ =](?:0-(-?\d+)|\*)\/(\d+)$/i.exec(header) ?? [];
  if (Number(last) + 1 !== Number(total)) throw onlyAPart();
  return Number(total);
}

function answeredTooEarly(): DownloadError {
  return incomplete('The response left before the upload had been read. Await the save before you answer');
}

function onlyAPart(): DownloadError {
  return incomplete('The upload is only a part of a file, as its Content-Range says. Send the whole file');
}

/** The same code as that of Node's own error for an HTTP/1 request whose client has left. */
function cancelled(): Error {
  return Object.assign(new Error('The client cancelled the request'), { code: 'ECONNRESET' });
}
