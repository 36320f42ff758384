// Until a download is sent, it has no bytes. Middleware below ours may ask for a detour, which they will take later.
// It must not wait for them, because they come only after it has returned.
import { PassThrough, Stream } from 'node:stream';
import { ignore } from '../errors.js';
import { notDeliveredError } from '../files/built-in-file.js';
import { assignEntrance, canTakeEntrance, type Entrance } from '../response/as-stream.js';
import { asDownload, type DownloadResponse } from '../response/download-response.js';
import { copyOf } from '../response/with-options.js';
import { isWebStream } from '../streams/given-stream.js';
import { nextTurn } from '../timers.js';
import type { Context } from './context.js';
import { detourBetween, type Detour } from './detours.js';
import { assignedBody } from './answer.js';

/** Middleware that waits for an event looks like middleware that listens and does other work. Only time tells. */
const MAX_LISTENING_MS = 5000;

type PipeTarget = NodeJS.WritableStream & { destroy?(error: Error): void };

/** The request that a body waits on. */
export interface WaitingRequest {
  readonly ctx: Context;
  /** Whether one of our middleware is running. */
  readonly isNested: boolean;
  /** Makes our middleware throw, without waiting any longer for the middleware below it. */
  interrupt(error: Error): void;
}

/** What middleware finds in `ctx.body` while one download waits. */
export class WaitingBody implements Entrance {
  readonly value: DownloadResponse;
  #request: WaitingRequest | undefined;
  #entry: PassThrough | undefined;
  /** The streams that the entry is piped to, and would end. */
  #targets: PipeTarget[] | undefined;
  #deadline: NodeJS.Timeout | undefined;

  constructor(request: WaitingRequest, response: DownloadResponse) {
    this.#request = request;
    // Requests may share a response, but must never share a detour.
    this.value = canTakeEntrance(response) ? response : copyOf(response);
    assignEntrance(this.value, this);
  }

  get isOpen(): boolean {
    return this.#request !== undefined;
  }

  get entry(): PassThrough {
    this.#entry ??= new PassThrough().on('error', ignore).on('newListener', () => this.#startDeadline());
    return this.#entry;
  }

  // Middleware that has begun to read the body, and has not replaced it a turn later, is waiting for bytes.
  noteReading(): void {
    void nextTurn().then(() => {
      if (this.#isTheBody()) this.#entry?.destroy(notDeliveredError());
    });
  }

  noteTarget(target: NodeJS.WritableStream): void {
    this.#targets ??= [];
    this.#targets.push(target);
  }

  /** The detour that middleware has asked for since the last call, if any. `body` is what it has left in `ctx.body`. */
  takeDetour(body: unknown): Detour | undefined {
    if (body === this.value) this.#stopDeadline();
    const entry = this.#entry;
    if (!entry) return undefined;
    const detour = body === this.value ? detourForListeners(entry) : detourToReplacement(entry, body);
    if (detour) this.#forgetEntry();
    return detour;
  }

  /** A shared response outlives the request, and must not keep it in memory. */
  release(): void {
    this.#request = undefined;
    this.#forgetEntry();
  }

  #forgetEntry(): void {
    this.#stopDeadline();
    this.#entry = undefined;
    this.#targets = undefined;
  }

  #isTheBody(): boolean {
    return this.#request !== undefined && assignedBody(this.#request.ctx) === this.value;
  }

  #startDeadline(): void {
    if (!this.isOpen) return;
    this.#deadline ??= setTimeout(() => this.#onDeadline(), MAX_LISTENING_MS).unref();
  }

  #stopDeadline(): void {
    clearTimeout(this.#deadline);
    this.#deadline = undefined;
  }

  #onDeadline(): void {
    this.#deadline = undefined;
    const entry = this.#entry;
    if (!entry || !this.#request) return;
    if (this.#isTheBody()) this.#giveUpIfAwaited(entry);
    else if (mayBecomeDetour(this.#request)) this.#startDeadline();
    else this.#failReaders(entry);
  }

  /** The download has been dropped, so its readers get no bytes. The request goes on, as it may not depend on them. */
  #failReaders(entry: PassThrough): void {
    if (!listensFor(entry, 'data', 'readable')) return;
    const error = notDeliveredError();
    entry.destroy(error);
    // A pipe does not pass errors on.
    for (const target of this.#targets ?? []) {
      target.on('error', ignore);
      target.destroy?.(error);
    }
  }

  #giveUpIfAwaited(entry: PassThrough): void {
    if (!mayBeAwaited(entry)) return;
    const error = notDeliveredError();
    entry.destroy(error);
    // Middleware that does not listen for errors will never return.
    this.#request?.interrupt(error);
  }
}

function detourForListeners(entry: PassThrough): Detour | undefined {
  if (entry.destroyed || !listensFor(entry, 'data', 'end')) return undefined;
  // A listener has made the stream flow. It must not get bytes before Koa does.
  entry.pause();
  return detourBetween(entry, entry);
}

function detourToReplacement(entry: PassThrough, body: unknown): Detour | undefined {
  if (!isStream(body)) return undefined;
  if (entry.errored) throw entry.errored;
  if (entry.destroyed || !listensFor(entry, 'data', 'readable')) return undefined;
  return detourBetween(entry, body);
}

/** Middleware that has replaced the body with a stream may be doing slow work before it returns. */
function mayBecomeDetour({ ctx, isNested }: WaitingRequest): boolean {
  const body = assignedBody(ctx);
  return isNested && isStream(body) && !asDownload(body);
}

function isStream(body: unknown): boolean {
  return body instanceof Stream || isWebStream(body);
}

/** A listener that only counts chunks cannot hold its middleware up, however long that takes. */
function mayBeAwaited(entry: PassThrough): boolean {
  const wantsOneChunk = entry.rawListeners('data').some((listener) => 'listener' in listener);
  return wantsOneChunk || listensFor(entry, 'end', 'close', 'readable');
}

function listensFor(entry: PassThrough, ...events: string[]): boolean {
  return events.some((event) => entry.listenerCount(event) > 0);
}
