import { STATUS_CODES } from 'node:http';
import { Readable } from 'node:stream';
import type { FileSource } from '../../files/file-source.js';
import type { Allowances, Snapshot } from '../../files/snapshot.js';
import { readSnapshot } from '../../files/take-snapshot.js';
import { asciiUrl } from '../../http/url.js';
import { bodyOf } from './multipart-ranges.js';
import type { Plan } from '../../response/plan.js';
import { BodyStream } from './body-stream.js';
import { throttled } from '../../streams/throttle.js';
import type { Payload } from '../written-response.js';
import type { Scope } from '../scope.js';

export interface Sending {
  readonly scope: Scope;
  readonly snapshot: Snapshot;
  readonly limitRate: number | false | undefined;
  readonly allowances: Allowances;
  /** Handles a failure after the first byte, when it is too late for an error status. */
  readonly onFailure: (error: unknown, body: Readable) => void;
}

/** The payload of a plan that needs nothing more from the file. */
export function emptyPayload(plan: Plan): Payload {
  // Of all empty bodies, only the string passes through koa-compress and @koa/etag unchanged.
  if (plan.kind === 'offload') return { body: '', length: 0, pointer: plan.offloadHeaders };
  if (plan.kind === 'head') return { body: Readable.from([]), length: plan.length };
  if (plan.status === 304) return { body: Buffer.alloc(0) };
  const body = Buffer.from(STATUS_CODES[plan.status] ?? '');
  return { body, length: body.length, headers: { 'Content-Type': 'text/plain; charset=utf-8' } };
}

/** It is undefined if the file turns out to have no URL. */
export async function redirectPayload(
  plan: Extract<Plan, { kind: 'redirect' }>,
  file: FileSource,
): Promise<Payload | undefined> {
  const url = await file.url?.(plan.url);
  return url === undefined ? undefined : { body: '', length: 0, pointer: { Location: asciiUrl(url) } };
}

/** Opens the file and reads its first bytes, so that a source that fails at once gives an ordinary error. */
export async function contentPayload(
  plan: Extract<Plan, { kind: 'content' }>,
  sending: Sending,
): Promise<Payload> {
  const { scope, snapshot, limitRate, allowances } = sending;
  const content = bodyOf(plan, snapshot.info.size, (range) =>
    readSnapshot(snapshot, scope, { range, ...allowances }),
  );
  const { length, headers } = content;
  const source = await content.open();
  const reader = limitRate ? throttled(source, limitRate) : source;
  scope.defer(() => reader.close());
  const first = await reader.read().catch((error: unknown) => {
    reader.close();
    throw error;
  });

  // A range stays a stream, because @koa/etag would give a Buffer an ETag of its own.
  if (!first || (first.length === length && !plan.ranges)) {
    reader.close();
    return { body: first ?? Buffer.alloc(0), length: first?.length ?? 0, headers };
  }
  const body: BodyStream = new BodyStream(first, reader, (error) => sending.onFailure(error, body));
  // Middleware may be waiting for `end` or `error`, and would wait for ever after a silent close.
  scope.defer(() => {
    // The event cannot wait for the next tick, because Koa removes the listeners when a socket fails.
    if (scope.ending?.result === 'aborted' && !body.destroyed) body.destroy().emit('error', prematureClose());
  });
  return { body, length, headers };
}

function prematureClose(): Error {
  return Object.assign(new Error('Premature close'), { code: 'ERR_STREAM_PREMATURE_CLOSE' });
}
