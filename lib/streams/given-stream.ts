// Looks after a stream from the moment that the app gives it to us until it is read or discarded.
import { isErrored, isReadable, Readable } from 'node:stream';
import { types } from 'node:util';
import destroy from 'destroy';
import { isRecord } from '../check-options.js';
import { DownloadError, ignore } from '../errors.js';
import { isOnlyPipeable, isPipeable, mayHaveLostBytes, standInFor } from './piped-stream.js';

/** A stream from Node, or from readable-stream (archiver), minipass (tar) or streamx (tar-stream). */
type AnyStream = Pick<Readable, 'on'> & Partial<Readable> & { readonly emittedEnd?: boolean };

/** Only Node's own streams reliably remember an error that came while no read was waiting. */
const errors = new WeakMap<object, unknown>();

/** What is read in place of each stream that can only be piped. It is removed when somebody takes it. */
const standIns = new WeakMap<object, Readable>();
/** The stand-ins' sources and the generators that have been read. Neither shows that by itself. */
const taken = new WeakSet<object>();

function isStream(value: unknown): value is AnyStream {
  return isPipeable(value);
}

// This checks the shape, because `instanceof` fails for polyfills.
export function isWebStream(value: unknown): value is ReadableStream<unknown> {
  return isRecord(value) && typeof value.getReader === 'function';
}

/** Keeps a stream from losing bytes, and its errors from ending the process, while it waits to be read. */
export function hold(content: unknown): void {
  if (!isStream(content)) return;
  content.on('error', (error) => errors.set(content, error));
  if (isOnlyPipeable(content) && !standIns.has(content) && !isSpent(content)) {
    standIns.set(content, standInFor(content));
  }
  // A `data` listener, such as a progress counter, makes a stream flow without us.
  if (content.readableFlowing && !standIns.has(content) && !isSpent(content)) content.pause?.();
}

/** Returns the stream to read in place of one that can only be piped. Call `hold` first. */
export function takeStandIn(content: object): Readable | undefined {
  const standIn = standIns.get(content);
  if (standIns.delete(content)) taken.add(content);
  return standIn;
}

/** Starts to iterate over content. Call `hold` first. */
export function takeIterator(
  content: AsyncIterable<unknown> | Iterable<unknown>,
): AsyncIterator<unknown> | Iterator<unknown> {
  if (types.isGeneratorObject(content)) taken.add(content);
  if (!(Symbol.asyncIterator in content)) return content[Symbol.iterator]();
  const iterator = content[Symbol.asyncIterator]();
  return isStream(content) ? failingWith(content, iterator) : iterator;
}

// The iterator of minipass hears an error only while it waits for a chunk. Otherwise it goes on to a normal end, as
// after ssri has reported a wrong checksum.
function failingWith(stream: object, iterator: AsyncIterator<unknown>): AsyncIterator<unknown> {
  return {
    async next() {
      const step = await iterator.next();
      if (step.done) throwIfFailed(stream);
      return step;
    },
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
  };
}

/** Closes a stream that nobody will read. */
export function discard(content: unknown): void {
  if (isWebStream(content)) content.cancel().catch(ignore);
  if (!isStream(content)) return;
  content.on('error', ignore);
  takeStandIn(content)?.destroy();
  if (content instanceof Readable) destroy(content);
  else content.destroy?.();
}

/** Throws if a stream can no longer give all of its content. */
export function checkWhole(content: unknown, advice: string): void {
  if (isStream(content)) throwIfFailed(content);
  if (isSpent(content)) throw streamSpent(advice);
}

function throwIfFailed(stream: object): void {
  if (errors.has(stream)) throw errors.get(stream);
}

export function streamSpent(advice: string): DownloadError {
  return new DownloadError(`A stream can be read only once; ${advice}`, { code: 'STREAM_SPENT' });
}

/** Whether bytes have gone elsewhere, so that the rest would look like a whole file. */
export function isSpent(content: unknown): boolean {
  if (isWebStream(content)) {
    const stream = content as never;
    return Readable.isDisturbed(stream) && !isReadable(stream) && !isErrored(stream);
  }
  if (types.isGeneratorObject(content)) return taken.has(content);
  if (!isStream(content)) return false;
  if (standIns.has(content)) return false;
  if (taken.has(content) || (isOnlyPipeable(content) && mayHaveLostBytes(content))) return true;
  const { readableDidRead, readableEnded, readableFlowing, readable, destroyed, emittedEnd } = content;
  // A stream that was read and then paused is accepted, because the app may have skipped a header or put it back.
  // One that flows is not. Node makes the output of a child process flow when the child exits:
  // https://github.com/nodejs/node/issues/7184
  const isFlowing = readableFlowing === true || Boolean(content.listenerCount?.('data'));
  if (content instanceof Readable) {
    // A `readable` listener that has taken bytes may go on taking them. The iterator of an object stream has its own.
    const isPulled = !content.readableObjectMode && content.listenerCount('readable') > 0;
    return content.readableDidRead && (content.readableEnded || isFlowing || isPulled);
  }
  // Each package has its own way to show that a stream has ended.
  const signs = [readableDidRead && isFlowing, readableEnded, emittedEnd, destroyed, readable === false];
  return signs.includes(true);
}
