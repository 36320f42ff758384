// Middleware below ours may pipe a download on, or listen to it, before it has any bytes (see waiting-body.ts). That is
// a detour. Once the download is written, its bytes take it, with the same result as if the middleware were above ours.
import { Readable, type PassThrough } from 'node:stream';
import { isWebStream } from '../streams/given-stream.js';

/** The bytes go into `entry`, and `exit` becomes the body. They are one stream if middleware only listens. */
export interface Detour {
  readonly entry: PassThrough;
  readonly exit: unknown;
  /**
   * Set if no pipe leads from the entry to the exit. The exit may then be fed by a listener, or be something else
   * altogether, such as a teaser. We cannot tell which.
   */
  readonly isOpaque: boolean;
}

export function detourBetween(entry: PassThrough, exit: unknown): Detour {
  return { entry, exit, isOpaque: !isPipedTo(entry, exit) };
}

/** Whether the client may get other bytes than those that go in. */
export function mayChangeBytes({ entry, exit }: Detour): boolean {
  return exit !== entry;
}

/** Ends the detours that no content will take, so that a counter reports its zero and a transform is freed. */
export function endDetours(detours: readonly Detour[]): void {
  for (const { entry, exit } of detours) {
    entry.end();
    if (exit instanceof Readable) exit.resume();
  }
}

/**
 * For a download that is denied. An opaque exit may be the denial's own body, so this takes the last one out of
 * `detours`, and leads it through those that follow. It gets no byte of the file, and so it is safe to send.
 */
export function takeBodyOfDenial(detours: Detour[]): unknown {
  const at = detours.findLastIndex(({ isOpaque }) => isOpaque);
  const [opaque, ...following] = at === -1 ? [] : detours.splice(at);
  opaque?.entry.end();
  let body = opaque?.exit;
  for (const { entry, exit } of following) {
    const stream = isWebStream(body) ? Readable.from(body) : (body as Readable);
    stream.on('error', (error) => exit instanceof Readable && exit.destroy(error)).pipe(entry);
    body = exit;
  }
  return body;
}

interface Piping {
  readonly _readableState?: { readonly pipes?: unknown };
}

// Node has no public way to ask where a stream is piped. Without this field, a detour only counts as opaque.
function isPipedTo(source: unknown, target: unknown): boolean {
  const reached = new Set([source]);
  for (const stream of reached) {
    // Up to version 3, the readable-stream package keeps a single pipe outside an array.
    const pipes = (stream as Piping)._readableState?.pipes ?? [];
    for (const next of [pipes].flat()) reached.add(next);
  }
  return reached.has(target);
}
