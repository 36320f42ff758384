// Opens the content that a plan asks for, as the body that Koa will send.
import type { Http2Session } from 'node:http2';
import type { Readable } from 'node:stream';
import type { AsyncContext } from '../../async-context.js';
import { ignore } from '../../errors.js';
import { TOLERANT, type Allowances, type Snapshot } from '../../files/snapshot.js';
import { readSnapshot } from '../../files/take-snapshot.js';
import type { HeaderFields } from '../../http/header-fields.js';
import type { Plan } from '../../response/plan.js';
import { inPieces, sequence, type Reader } from '../../streams/reader.js';
import { throttled } from '../../streams/throttle.js';
import { ReaderStream } from '../../streams/to-node-stream.js';
import type { Scope } from '../scope.js';
import { BodyStream } from './body-stream.js';
import { HTTP2_WRITE_BYTES, retireWhenWorn } from './http2-session.js';
import { frameRanges } from './multipart-ranges.js';

/** What carrying out a plan has produced. */
export interface Payload {
  readonly body: Buffer | Readable;
  readonly length?: number | undefined;
  /** Headers in addition to the plan's. */
  readonly headers?: HeaderFields | undefined;
  /** The headers that lead a reverse proxy or the client to the file. */
  readonly pointer?: HeaderFields;
}

export interface Opening {
  readonly scope: Scope;
  readonly routeContext: AsyncContext;
  readonly snapshot: Snapshot;
  readonly allowances: Allowances;
  readonly limitRate: number | false | undefined;
  /** The session, if the request came over HTTP/2. */
  readonly session: Http2Session | undefined;
  /** Handles a failure after the first byte, when it is too late for an error status. */
  readonly onFailure: (error: unknown, body: Readable) => void;
}

/** Opens the file and reads its first bytes, so that a source that fails at once gives an ordinary error. */
export async function contentPayload(
  plan: Extract<Plan, { kind: 'content' }>,
  opening: Opening,
): Promise<Payload> {
  const { scope, snapshot, allowances, limitRate, session, onFailure } = opening;
  // Each range is read when its turn comes. By then, the path may lead to another version of the file.
  const hasSeveralRanges = plan.ranges !== undefined && plan.ranges.length > 1;
  if (hasSeveralRanges && snapshot.keepOpen) scope.defer(await snapshot.keepOpen(allowances));
  const framed = frameRanges(plan, snapshot.info.size, (range) =>
    readSnapshot(snapshot, scope, { range, ...allowances }),
  );
  const { length, headers } = framed;
  const source = readIn(opening.routeContext, await framed.open());
  const paced = limitRate ? throttled(source, limitRate) : source;
  const reader = session ? inPieces(paced, HTTP2_WRITE_BYTES) : paced;
  scope.defer(() => reader.close());
  let first: Buffer | undefined;
  try {
    first = await reader.read();
  } catch (error) {
    // Another attempt may follow, so this one does not wait for the download's end.
    reader.close();
    throw error;
  }
  if (session) retireWhenWorn(session, scope, length);

  // A range stays a stream, because @koa/etag 5 would give a Buffer an ETag of its own.
  if (!first || (first.length === length && !plan.ranges)) {
    reader.close();
    const body = first ?? Buffer.alloc(0);
    return { body, length: body.length, headers };
  }
  const body: BodyStream = new BodyStream(first, reader, (error) => onFailure(error, body));
  scope.defer((result) => {
    if (result === 'aborted') abort(body);
  });
  return { body, length, headers };
}

/**
 * Koa reads no body for HEAD, so the file stays closed. But middleware such as a cache may read it, and must not take
 * an empty body for the file.
 */
export function headPayload(length: number | undefined, { scope, snapshot, routeContext }: Opening): Payload {
  async function* content(): AsyncGenerator<Reader, void> {
    yield await readSnapshot(snapshot, scope, TOLERANT);
  }
  const body = new ReaderStream(readIn(routeContext, sequence(content()))).on('error', ignore);
  scope.defer(() => body.destroy());
  return { body, length };
}

function readIn(context: AsyncContext, reader: Reader): Reader {
  return {
    read: (lend) => context.run(() => reader.read(lend)),
    close: () => context.run(() => reader.close()),
  };
}

/** Middleware may be waiting for `end` or `error`, and would wait for ever after a silent close. */
function abort(body: Readable): void {
  if (body.destroyed) return;
  const error = Object.assign(new Error('Premature close'), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
  // The event cannot wait for the next tick, because Koa 2 and 3 remove the listeners when a socket fails.
  body.destroy().emit('error', error);
}
