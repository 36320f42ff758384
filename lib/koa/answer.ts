// Reads and changes a request's answer where `ctx.body` and `ctx.status` would hide something or have side effects.
// Only this file and patches.ts use Koa's private fields.
import { Stream } from 'node:stream';
import type { Context } from './context.js';
import { patchOf, readBody, writeBodyDirectly } from './patches.js';

/** Whether anything has set a body or a status. */
export function isAnswered(ctx: Context): boolean {
  return (
    ctx.body !== undefined ||
    patchOf(ctx).response._explicitStatus === true ||
    ctx.status !== 404 ||
    isBypassed(ctx)
  );
}

/** Whether the app answers through `ctx.res`, without Koa. */
export function isBypassed(ctx: Context): boolean {
  return ctx.respond === false || ctx.res.writableEnded;
}

/** The body that was set last, even while `ctx.body` hides it. */
export function assignedBody(ctx: Context): unknown {
  return readBody(patchOf(ctx));
}

/** Sets a body whose status, type and length are already on the response. A Buffer needs no setter of Koa's. */
export function setBody(ctx: Context, body: unknown): void {
  const patch = patchOf(ctx);
  const hasOtherSetter = patch.hidden === patch.response;
  if (body instanceof Stream || hasOtherSetter) ctx.body = body;
  else writeBodyDirectly(patch, body);
}

/** Unsets the body. Unlike `ctx.body = null`, this leaves the status and the headers alone. */
export function clearBody(ctx: Context): void {
  writeBodyDirectly(patchOf(ctx), undefined);
}

/** Returns to the state of a request that nothing has answered, so that an error handler starts afresh. */
export function clearAnswer(ctx: Context): void {
  clearBody(ctx);
  if (ctx.status !== 200) return;
  const { response, hidden } = patchOf(ctx);
  Reflect.set(hidden, 'status', 404, response);
  response._explicitStatus = false;
}
