// Middleware between a route and `downloads()` finds a `DownloadResponse` in `ctx.body`, and takes it for a stream.
// Most of it only checks that, to leave the body alone. Some pipes it on, as in `ctx.body = ctx.body.pipe(counter)`.
// There are no bytes yet, so that pipe is noted here, and is connected when the download is sent.
import { EventEmitter } from 'node:events';
import { Readable, type Writable } from 'node:stream';
import { ignore } from '../errors.js';
import { notDelivered, notDeliveredError } from '../files/built-in-file.js';

/** The downloads that have been the body of a request that our middleware handles. */
const expected = new WeakSet<object>();
const claimed = new WeakSet<Writable>();
let latestPipe: { readonly download: object; readonly target: Writable } | undefined;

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
  expected.add(download);
}

/** Notes a pipe from a download. It holds only if the caller goes on to assign the far end to `ctx.body`. */
export function notePipe(download: object, target: Writable): void {
  const isHttpResponse = 'writeHead' in target;
  if (isHttpResponse || !expected.has(download)) notDelivered();
  const pipe = { download, target };
  latestPipe = pipe;
  void Promise.resolve().then(() => {
    if (latestPipe === pipe) latestPipe = undefined;
    // The caller may be waiting for the bytes, which would come only after it has returned.
    if (!claimed.has(target)) target.on('error', ignore).destroy(notDeliveredError());
  });
}

/** The target that a download has just been piped to, if any. */
export function takePipe(download: object): Writable | undefined {
  if (latestPipe?.download !== download) return undefined;
  const { target } = latestPipe;
  latestPipe = undefined;
  claimed.add(target);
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
