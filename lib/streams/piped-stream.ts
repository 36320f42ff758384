// Streams from older packages, such as through2 2 and unzipper's ParseOne, can be piped but not iterated. They also
// do not remember how they ended. So each is piped into a stream of Node's at once, and that is read in its place.
import { PassThrough, type Readable } from 'node:stream';
import { isRecord } from '../check-options.js';
import { ignore } from '../errors.js';

/** Any stream of bytes or text that can be piped, even if it cannot be iterated. */
export interface PipeableStream {
  /** Writes the content to `destination`. */
  pipe(destination: NodeJS.WritableStream, options?: { end?: boolean }): unknown;
  /** Listens for an event. */
  on(event: 'end' | 'error' | 'close', listener: (error?: unknown) => void): unknown;
}

/** What readable-stream 2 and through2 2 show only in private fields. */
interface OldStream extends PipeableStream {
  readonly destroyed?: boolean;
  readonly _destroyed?: boolean;
  readonly _readableState?: { readonly flowing?: boolean | null; readonly resumeScheduled?: boolean };
  resume?(): unknown;
}

// This checks the shape, because `instanceof` fails for streams from packages.
export function isPipeable(value: unknown): value is PipeableStream {
  return isRecord(value) && typeof value.pipe === 'function' && typeof value.on === 'function';
}

export function isOnlyPipeable(value: unknown): value is PipeableStream {
  return isPipeable(value) && !(Symbol.asyncIterator in value);
}

/** Whether such a stream is destroyed, or has been flowing since an earlier tick and so may have lost its beginning. */
export function mayHaveLostBytes(stream: OldStream): boolean {
  const state = stream._readableState;
  return isDestroyed(stream) || (state?.flowing === true && !state.resumeScheduled);
}

/** Returns a stream of Node's with the same content. It fails unless `source` reaches its end. */
export function standInFor(source: OldStream): Readable {
  // In object mode, an item that is neither text nor bytes fails the read. Otherwise it would throw inside `pipe`.
  const standIn = new PassThrough({ objectMode: true, highWaterMark: 1 }).on('error', ignore);
  const failIfUnfinished = (): void => {
    if (standIn.writableEnded) return;
    standIn.destroy(Object.assign(new Error('Premature close'), { code: 'ERR_STREAM_PREMATURE_CLOSE' }));
  };
  source.on('error', (error) => standIn.destroy(error as Error));
  source.on('close', failIfUnfinished);
  source.on('end', () => {
    // A duplex stream from readable-stream 2 emits `end` even when it is destroyed midway.
    if (isDestroyed(source)) failIfUnfinished();
    else standIn.end();
  });
  source.pipe(standIn, { end: false });
  // The oldest streams stay paused when they are piped.
  source.resume?.();
  return standIn;
}

function isDestroyed(stream: OldStream): boolean {
  return stream.destroyed === true || stream._destroyed === true;
}
