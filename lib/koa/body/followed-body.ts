// Middleware above ours may compress, pipe, buffer or replace a download's body. This follows where its bytes may be.
import { Readable, Stream } from 'node:stream';
import { isRecord } from '../../check-options.js';
import { BodyStream } from './body-stream.js';

const ENVELOPE_DEPTH = 3;

export class FollowedBody {
  /** The body that may hold the file: our own, or the latest one that middleware has put in its place. */
  carrier: unknown;
  /** Set if a later body is known to be made from ours. */
  isPassedOn = false;
  /** Set once the body has been given to a response whose client was still there. */
  isHandedOver = false;
  readonly #ours: Buffer | Readable;
  /** Set from when the body is replaced until the code that replaced it returns or awaits. */
  #isJustReplaced = false;

  constructor(ours: Buffer | Readable) {
    this.#ours = ours;
    this.carrier = ours;
  }

  /** Notes that middleware puts another body in place of the file's. `onSettled` runs when that code has returned. */
  replaceWith(body: unknown, onSettled: () => void): void {
    this.carrier = body;
    this.#isJustReplaced = true;
    void Promise.resolve().then(() => {
      onSettled();
      this.#isJustReplaced = false;
    });
  }

  /** Notes that the latest body was not made from ours after all. */
  forgetReplacement(): void {
    this.carrier = this.#ours;
  }

  /** Whether middleware has begun to read our stream. */
  get isRead(): boolean {
    const ours = this.#ours;
    return ours instanceof Readable && (ours.readableDidRead || ours.readableFlowing !== null);
  }

  /** Whether a stream that may hold the file has begun to flow. */
  get isFlowing(): boolean {
    return this.carrier instanceof Readable && this.carrier.readableFlowing === true;
  }

  /**
   * Whether the latest body is that of a denial, as in `ctx.body = 'No'; ctx.status = 403`. A body that was set any
   * earlier was meant for a success, so it may have been made from the file.
   */
  get isOwnAnswer(): boolean {
    if (!this.#isJustReplaced) return false;
    const isUnread = this.#ours instanceof Readable && !this.isRead;
    return isUnread || !looksConverted(this.carrier);
  }

  /** Whether `body` is an envelope such as `{ code, data }` around our Buffer. */
  isWrappedIn(body: unknown): boolean {
    return Buffer.isBuffer(this.#ours) && holds(body, this.#ours, ENVELOPE_DEPTH);
  }

  /** Whether `body` says the same as ours, even if middleware has turned bytes into text. */
  hasTextOf(body: unknown): boolean {
    return textOf(body) === textOf(this.carrier);
  }

  /** A Buffer is written in one piece, so all of it counts as soon as the connection has it. */
  bytesSent(wasSentInFull: boolean): number {
    const ours = this.#ours;
    if (ours instanceof BodyStream) return ours.bytesSent;
    const isSent = wasSentInFull || this.isHandedOver;
    return isSent && Buffer.isBuffer(ours) ? ours.length : 0;
  }
}

/** Middleware that converts whatever body it finds gives bytes, or the far end of a pipe. */
export function looksConverted(body: unknown): boolean {
  return ArrayBuffer.isView(body) || (body instanceof Stream && 'write' in body);
}

function textOf(body: unknown): unknown {
  return Buffer.isBuffer(body) ? body.toString() : body;
}

function holds(envelope: unknown, content: Buffer, depth: number): boolean {
  if (depth === 0 || !isRecord(envelope) || ArrayBuffer.isView(envelope) || envelope instanceof Stream) {
    return false;
  }
  return Object.values(envelope).some((field) => field === content || holds(field, content, depth - 1));
}
