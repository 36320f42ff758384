// The SDK waits for ever by default, so a silent store would keep all of the client's sockets.
import { subscribe } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import { unlessAborted } from '../../abort.js';
import { DownloadError } from '../../errors.js';
import type { Bucket, Send } from './bucket.js';

/** The slowest upload that is not cut once its bytes are in the system's buffers, where their progress is hidden. */
const SENT_BYTES_PER_MS = 16;
/** The slowest rate at which a store joins or copies bytes that it has already. */
const STORED_BYTES_PER_MS = 1000;
const TICKS = 10;
/** Node announces a request here when it is given to a socket, whichever agent that belongs to. */
const STARTED = 'http.client.request.start';
/** The SDK sends the same id with every attempt at a command. */
const ID_HEADER = 'amz-sdk-invocation-id';

/** What to call when the request with each id gets a socket. */
const awaited = new Map<unknown, (request: ClientRequest) => void>();
subscribe(STARTED, (message) => {
  const { request } = message as { request: ClientRequest };
  awaited.get(request.getHeader(ID_HEADER))?.(request);
});

export interface Work {
  /** The length of the request's body. */
  readonly sentBytes?: number;
  /** The size of the object that the store has to put together. */
  readonly storedBytes?: number;
  /** Ends the request early, with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Whether the request makes the object appear. Then the signal counts only until it first has a socket. */
  readonly isFinal?: boolean;
}

/** Sends each command with a deadline of its own. */
export function inTime(bucket: Bucket, work: Work = {}): Send {
  return (command) => withDeadline(bucket, work, (send) => send(command));
}

/**
 * Gives `task`, with all of the SDK's retries, `timeoutMs` and the time for its work. After that, it is 504. The time
 * starts anew while its request waits for a socket, or its bytes move. Only Node's HTTP client shows either.
 */
export async function withDeadline<Result>(
  bucket: Bucket,
  { sentBytes = 0, storedBytes = 0, signal, isFinal }: Work,
  task: (send: Send) => Promise<Result>,
): Promise<Result> {
  signal?.throwIfAborted();
  const limitMs =
    bucket.timeoutMs + Math.floor(sentBytes / SENT_BYTES_PER_MS + storedBytes / STORED_BYTES_PER_MS);
  const controller = new AbortController();
  let id: string | undefined;
  let started: ClientRequest | undefined;
  let unsent = 0;
  let hasLeft = false;

  const isQueued = (): boolean => id !== undefined && !started && bucket.fullPool() !== undefined;
  function noteAttempt({ headers }: { headers: Record<string, string> }): void {
    // An earlier attempt may have reached the store.
    hasLeft = id !== undefined;
    awaited.delete(id);
    id = headers[ID_HEADER];
    started = undefined;
    if (!controller.signal.aborted) awaited.set(id, (request) => (started = request));
  }
  function obeySignal(): void {
    const isHeldBack = !hasLeft && (id === undefined || isQueued());
    if (signal?.aborted && (!isFinal || isHeldBack)) controller.abort(signal.reason);
  }
  function tick(ticksLeft: number): void {
    obeySignal();
    const unsentBefore = unsent;
    unsent = unsentBytesOf(started);
    const left = unsent !== unsentBefore || isQueued() ? TICKS : ticksLeft - 1;
    if (left > 0) timer = setTimeout(() => tick(left), limitMs / TICKS);
    else controller.abort(timedOut(bucket.name, limitMs));
  }
  const send = bucket.sender(controller.signal, noteAttempt);

  let timer = setTimeout(() => tick(TICKS), limitMs / TICKS);
  signal?.addEventListener('abort', obeySignal);
  try {
    // The SDK does not notice an abort while it waits for credentials, or between its attempts.
    return await unlessAborted(task(send), controller.signal);
  } finally {
    clearTimeout(timer);
    awaited.delete(id);
    signal?.removeEventListener('abort', obeySignal);
  }
}

/** No public property changes during one large write, so this reads what Node's own socket timeout reads. */
function unsentBytesOf(request: ClientRequest | undefined): number {
  type Handle = { writeQueueSize?: number; _parent?: Handle } | undefined;
  const handle = request?.destroyed
    ? undefined
    : (request?.socket as { _handle: Handle } | undefined)?._handle;
  // With TLS, the bytes wait in the TCP handle below.
  return (handle?._parent ?? handle)?.writeQueueSize ?? 0;
}

function timedOut(bucket: string, limitMs: number): DownloadError {
  const message = `The bucket "${bucket}" did not answer within ${limitMs} ms`;
  return new DownloadError(message, { code: 'UPSTREAM_TIMEOUT', status: 504 });
}
