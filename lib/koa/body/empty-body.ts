// Other middleware leaves a file alone, and takes `''`, `undefined` or an object stream for something to wrap, to
// serialise or to answer with 404. So an answer without content has a Buffer as its body too.
import { STATUS_CODES } from 'node:http';
import { asciiUrl } from '../../http/url.js';
import type { Plan } from '../../response/plan.js';
import type { Payload } from './open-body.js';

/** The payload of a plan that needs nothing more from the file. */
export function emptyPayload(plan: Plan): Payload {
  if (plan.kind === 'offload') return { body: Buffer.alloc(0), length: 0, pointer: plan.offloadHeaders };
  if (plan.status === 304) return { body: Buffer.alloc(0) };
  const body = Buffer.from(STATUS_CODES[plan.status] ?? '');
  return { body, length: body.length, headers: { 'Content-Type': 'text/plain; charset=utf-8' } };
}

export function redirectPayload(url: string): Payload {
  return { body: Buffer.alloc(0), length: 0, pointer: { Location: asciiUrl(url) } };
}
