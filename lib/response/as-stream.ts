// Middleware between a route and `downloads()` finds a `DownloadResponse` in `ctx.body`, and takes it for a stream.
// Most of it only checks that, to leave the body alone. Some pipes it on, as in `ctx.body = ctx.body.pipe(counter)`.
// There are no bytes yet, so that pipe is noted here, and is connected when the download is sent.
import { EventEmitter } from 'node:events';
import { Readable, Stream, type Writable } from 'node:stream';
import { ignore } from '../errors.js';
import { notDelivered, notDeliveredError } from '../files/built-in-file.js';
import { isWebStream } from '../streams/given-stream.js';
import { nextTurn } from '../timers.js';

/** The targets that each download has been piped to, if it has been the body of a request that we handle. */
const pipes = new WeakMap<object, Writable[]>();

/** A prototype that passes for a `Readable` without the cost of one. Reading says which middleware is missing. */
export const UNREAD_STREAM = Object.create(Readable.prototype, {
  ...methods(['on', 'addListener', 'off', 'removeListener', 'removeAllListeners'], (name) =>
    Reflect.get(EventEmitter.prototype, name),
  ),
  ...methods(['destroy', 'pause', 'resume', 'unpipe'], () => returnThis),
  ...methods(['read', Symbol.asyncIterator], () => notDelivered),
  // Node's `pipeline` would take `false` to mean that the stream has ended.
  readable: { value: undefined, writable: true },
}) as object;

export function expectDelivery(download: object): void {
  if (!pipes.has(download)) pipes.set(download, []);
}

/** Notes a pipe from a download. It holds only if the caller assigns the far end to `ctx.body` in the same turn. */
export function notePipe(download: object, target: Writable): void {
  const targets = pipes.get(download);
  const isHttpResponse = 'writeHead' in target;
  if (!targets || isHttpResponse) notDelivered();
  targets.push(target);
  void nextTurn().then(() => {
    // The caller may be waiting for the bytes, which would come only after it has returned.
    if (targets.includes(target)) target.on('error', ignore).destroy(notDeliveredError());
  });
}

/** The target whose far end `body` is, if the download has been piped. It throws if that comes too late. */
export function takePipe(download: object, body: unknown): Writable | undefined {
  const targets = pipes.get(download);
  if (!targets?.length || !(body instanceof Stream || isWebStream(body))) return undefined;
  // Requests that share a download may each have piped it. If `body` is not itself a target, the latest leads to it.
  const [target] = targets.splice(targets.indexOf(body as Writable), 1);
  if (target?.destroyed) notDelivered();
  return target;
}

function methods(
  names: readonly PropertyKey[],
  methodFor: (name: PropertyKey) => unknown,
): PropertyDescriptorMap {
  return Object.fromEntries(names.map((name) => [name, { value: methodFor(name), writable: true }]));
}

function returnThis(this: unknown): unknown {
  return this;
}
