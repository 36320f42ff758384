import { DownloadError, isError } from '../../errors.js';
import { readerClosed } from '../../streams/reader.js';

export function upstreamFailed(reason: string, cause?: unknown): DownloadError {
  return new DownloadError(`The file's origin ${reason}`, { code: 'UPSTREAM_FAILED', status: 502, cause });
}

/** How long to wait for an origin's headers, or for its next bytes. */
export interface OriginTimeout {
  readonly timeoutMs: number;
  /** Says why a request timed out, if that is not the origin's fault. */
  readonly explainTimeout?: (() => string | undefined) | undefined;
}

/** One request to an origin. The timeout counts only while we wait for the origin, never while the client is slow. */
export class OriginRequest {
  readonly #abort = new AbortController();
  readonly #downloadSignal: AbortSignal | undefined;
  readonly #timer: NodeJS.Timeout;
  /** Set while we wait for a step. */
  #interrupt: ((reason: unknown) => void) | undefined;

  constructor({ timeoutMs, explainTimeout }: OriginTimeout, downloadSignal: AbortSignal | undefined) {
    downloadSignal?.throwIfAborted();
    this.#downloadSignal = downloadSignal;
    downloadSignal?.addEventListener('abort', this.cancel);
    // One timer serves every step. `wait()` restarts it, and it does nothing if it fires between two steps.
    this.#timer = setTimeout(() => {
      if (this.#interrupt) {
        this.#fail(timedOut(explainTimeout?.() ?? `The file's origin sent nothing for ${timeoutMs} ms`));
      }
    }, timeoutMs);
  }

  /** Ends the request and frees its socket. */
  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  /** Waits for one step. A timeout is 504, and any other failure is 502. */
  wait<Value>(step: Promise<Value>): Promise<Value> {
    this.#timer.refresh().ref();
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      step.then(
        (value) => {
          this.#interrupt = undefined;
          this.#timer.unref();
          resolve(value);
        },
        (error: unknown) => this.#fail(asUpstreamError(error)),
      );
    });
  }

  /** The request has ended well, and its socket may be used again. */
  finish(): void {
    clearTimeout(this.#timer);
    this.#downloadSignal?.removeEventListener('abort', this.cancel);
  }

  /** Nobody wants the rest. The request ends, and its socket is closed. */
  readonly cancel = (): void => this.#fail(readerClosed());

  #fail(reason: DownloadError): void {
    this.finish();
    this.#interrupt?.(reason);
    this.#abort.abort(reason);
  }
}

function asUpstreamError(error: unknown): DownloadError {
  if (error instanceof DownloadError) return error;
  const isTimeout = isError(error) && error.name === 'TimeoutError';
  return isTimeout ? timedOut("The file's origin timed out", error) : upstreamFailed('failed', error);
}

function timedOut(message: string, cause?: unknown): DownloadError {
  return new DownloadError(message, { code: 'UPSTREAM_TIMEOUT', status: 504, cause });
}
