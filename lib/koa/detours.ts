// Middleware below ours may pipe a download on, or listen to it, before it has any bytes (see response/as-stream.ts).
// Once the download is written, its bytes take that detour, with the same result as if the middleware were above ours.
import { Readable, Stream, type PassThrough } from 'node:stream';
import { notDeliveredError } from '../files/built-in-file.js';
import { assignSlot, canTakeSlot, type Slot } from '../response/as-stream.js';
import type { DownloadResponse } from '../response/download-response.js';
import { copyOf } from '../response/with-options.js';
import { isWebStream } from '../streams/given-stream.js';
import { nextTurn } from '../timers.js';
import { assignedBody } from './answer.js';
import type { Context } from './context.js';

/** The bytes go into `entry`, and `exit` becomes the body. They are one stream if middleware only listens. */
export interface Detour {
  readonly entry: PassThrough;
  readonly exit: unknown;
}

/** What middleware finds in `ctx.body` while one download waits. */
export class WaitingBody implements Slot {
  standIn: PassThrough | undefined;
  onPipe: (() => void) | undefined;
  readonly value: DownloadResponse;

  constructor(ctx: Context, response: DownloadResponse) {
    // Requests may share a response, but must never share a stand-in.
    this.value = canTakeSlot(response) ? response : copyOf(response);
    assignSlot(this.value, this);
    // The function is named before it is assigned, for the reason at the top of patches.ts.
    const onPipe = (): void => void nextTurn().then(() => this.#refuseIfAwaited(ctx));
    this.onPipe = onPipe;
  }

  /** The detour that middleware has asked for since the last call, if any. `body` is what it has left in `ctx.body`. */
  takeDetour(body: unknown): Detour | undefined {
    const entry = this.standIn;
    const isStream = body instanceof Stream || isWebStream(body);
    if (!entry || !isStream) return undefined;
    const isReplaced = body !== this.value;
    if (entry.errored && isReplaced) throw entry.errored;
    const hasReaders = entry.listenerCount('data') > 0;
    if (entry.destroyed || !(hasReaders || (!isReplaced && entry.listenerCount('end') > 0))) return undefined;
    this.standIn = undefined;
    // A listener has made the stream flow. It must not get bytes before Koa does.
    return isReplaced ? { entry, exit: body } : { entry: entry.pause(), exit: entry };
  }

  /** A shared response outlives the request, and must not keep it in memory. */
  release(): void {
    this.onPipe = undefined;
    this.standIn = undefined;
  }

  // Middleware that has piped the body and not replaced it may be waiting for bytes, which come only after it returns.
  #refuseIfAwaited(ctx: Context): void {
    if (assignedBody(ctx) === this.value) this.standIn?.destroy(notDeliveredError());
  }
}

/** Ends the detours that no content will take, so that a counter reports its zero and a transform is freed. */
export function endDetours(detours: readonly Detour[]): void {
  for (const { entry, exit } of detours) {
    entry.end();
    if (exit instanceof Readable) exit.resume();
  }
}
