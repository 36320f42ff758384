// Middleware between a route and `downloads()` finds a `DownloadResponse` in `ctx.body`, and takes it for a stream.
// Most of it only checks that, to leave the body alone. Some pipes it on, or listens to it. There are no bytes yet,
// so such calls go to the entry of a detour, an ordinary stream that is fed when the download is sent.
import { EventEmitter } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { ignore } from '../errors.js';
import { notDelivered } from '../files/built-in-file.js';
import { HiddenField } from '../hidden-field.js';

/** Leads from a response, as the body of one request, into a detour. */
export interface Entrance {
  /** It is made on first use. */
  readonly entry: PassThrough;
  /** False once the request is over, when nothing would feed the entry. */
  readonly isOpen: boolean;
  /** Called when middleware pipes the response on, or begins to consume it. */
  noteReading(): void;
  /** Called with the target of a pipe that is due to end it. */
  noteTarget(target: NodeJS.WritableStream): void;
}

/** The methods of a `Readable` that consume it, and return a promise. */
const CONSUMERS = ['toArray', 'forEach', 'reduce', 'some', 'every', 'find'];
/** Those whose result reads only when it is read itself, so that we could not know whether to feed it. */
const LAZY_READERS = [Symbol.asyncIterator, 'iterator', 'map', 'filter', 'flatMap', 'drop', 'take'];

const entrances = new HiddenField<Entrance>();

/** A response can have one entrance in its life, and a frozen one can have none. */
export function canTakeEntrance(response: object): boolean {
  return !entrances.get(response) && Object.isExtensible(response);
}

export function assignEntrance(response: object, entrance: Entrance): void {
  entrances.set(response, entrance);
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
for (const name of LAZY_READERS) {
  Object.defineProperty(LAZY_STREAM, name, { value: notDelivered, writable: true });
}

/** Pipes a response on. It throws if no middleware of ours is there to feed the pipe. */
export function pipeIntoDetour(
  response: object,
  target: NodeJS.WritableStream,
  options?: { end?: boolean },
): void {
  const entrance = entrances.get(response);
  const isHttpResponse = 'writeHead' in target;
  if (!entrance?.isOpen || isHttpResponse) notDelivered();
  entrance.entry.pipe(target, options);
  if (options?.end !== false) entrance.noteTarget(target);
  entrance.noteReading();
}

function forward(name: string): void {
  Object.defineProperty(LAZY_STREAM, name, {
    configurable: true,
    get(this: object): unknown {
      const entrance = entrances.get(this);
      const isEventMethod = name in EventEmitter.prototype;
      // Outside a request, a response is the plain event emitter that its type says.
      if (isEventMethod && !entrance) return Reflect.get(EventEmitter.prototype, name);
      const entry = entrance?.entry ?? new PassThrough().on('error', ignore);
      const member: unknown = Reflect.get(entry, name);
      if (typeof member !== 'function') return member;
      return (...args: unknown[]): unknown => {
        const result: unknown = Reflect.apply(member, entry, args);
        if (CONSUMERS.includes(name)) entrance?.noteReading();
        return result === entry ? this : result;
      };
    },
    // A subclass may have a field of the same name.
    set(this: object, value: unknown) {
      Object.defineProperty(this, name, { value, writable: true, enumerable: true, configurable: true });
    },
  });
}
