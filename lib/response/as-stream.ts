// Middleware between a route and `downloads()` finds a `DownloadResponse` in `ctx.body`, and takes it for a stream.
// Most of it only checks that, to leave the body alone. Some pipes it on, or listens to it. There are no bytes yet,
// so such calls go to a stand-in, an ordinary stream that is made on first use and fed when the download is sent.
import { EventEmitter } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { ignore } from '../errors.js';
import { notDelivered } from '../files/built-in-file.js';
import { HiddenField } from '../hidden-field.js';

/** A response's place as the body of one request. */
export interface Slot {
  standIn?: PassThrough | undefined;
  /** Called when middleware pipes the response on. It is undefined once the request is over. */
  readonly onPipe?: (() => void) | undefined;
}

const slots = new HiddenField<Slot>();

/** A response can have one slot in its life, and a frozen one can have none. */
export function canTakeSlot(response: object): boolean {
  return !slots.get(response) && Object.isExtensible(response);
}

export function assignSlot(response: object, slot: Slot): void {
  slots.set(response, slot);
}

/** A prototype that passes for a `Readable` without the cost of one. */
export const LAZY_STREAM = Object.create(Readable.prototype) as object;

for (const name of [
  ...Object.getOwnPropertyNames(EventEmitter.prototype),
  ...Object.getOwnPropertyNames(Readable.prototype),
  '_readableState',
]) {
  // These belong to the response itself, whose constructor sets them.
  if (!['constructor', '_events', '_eventsCount', '_maxListeners'].includes(name)) forward(name);
}
// Its caller would wait for bytes that come only after it has returned.
Object.defineProperty(LAZY_STREAM, Symbol.asyncIterator, { value: notDelivered, writable: true });

/** Pipes a response on. It throws if no middleware of ours is there to feed the pipe. */
export function pipeStandIn(
  response: object,
  target: NodeJS.WritableStream,
  options?: { end?: boolean },
): void {
  const slot = slots.get(response);
  const isHttpResponse = 'writeHead' in target;
  if (!slot?.onPipe || isHttpResponse) notDelivered();
  standInFor(response).pipe(target, options);
  slot.onPipe();
}

function forward(name: string): void {
  Object.defineProperty(LAZY_STREAM, name, {
    configurable: true,
    get(this: object): unknown {
      const isEventMethod = name in EventEmitter.prototype;
      // Outside a request, a response is the plain event emitter that its type says.
      if (isEventMethod && !slots.get(this)) return Reflect.get(EventEmitter.prototype, name);
      const standIn = standInFor(this);
      const member: unknown = Reflect.get(standIn, name);
      if (typeof member !== 'function') return member;
      return (...args: unknown[]): unknown => {
        const result: unknown = Reflect.apply(member, standIn, args);
        return result === standIn ? this : result;
      };
    },
    // A subclass may have a field of the same name.
    set(this: object, value: unknown) {
      Object.defineProperty(this, name, { value, writable: true, enumerable: true, configurable: true });
    },
  });
}

function standInFor(response: object): PassThrough {
  const slot = slots.get(response) ?? {};
  slot.standIn ??= new PassThrough().on('error', ignore);
  return slot.standIn;
}
