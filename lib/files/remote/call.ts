import { DownloadError, isError } from '../../errors.js';
import { readerClosed } from '../../streams/reader.js';

export function upstreamFailed(reason: string, cause?: unknown): DownloadError {
  return new DownloadError(`The file's origin ${reason}`, { code: 'UPSTREAM_FAILED', status: 502, cause });
}

/** One request to an origin. The clock runs only while we wait for it, never while the client is slow. */
export class Call {
  readonly #abort = new AbortController();
  readonly #timeoutMs: number;
  readonly #outer: AbortSignal | undefined;
  #interrupt: ((reason: unknown) => void) | undefined;

  constructor(timeoutMs: number, outer: AbortSignal | undefined) {
    outer?.throwIfAborted();
    this.#timeoutMs = timeoutMs;
    this.#outer = outer;
    outer?.addEventListener('abort', this.cancel);
  }

  /** Ends the request and frees its socket. */
  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  /** Waits for one step. Silence is 504, any other failure 502. */
  async wait<Value>(step: Promise<Value>): Promise<Value> {
    const timer = setTimeout(() => this.#fail(this.#silence()), this.#timeoutMs);
    try {
      return await new Promise<Value>((resolve, reject) => {
        this.#interrupt = reject;
        step.then(resolve, reject);
      });
    } catch (error) {
      this.cancel();
      if (error instanceof DownloadError) throw error;
      throw isError(error) && error.name === 'TimeoutError'
        ? this.#silence(error)
        : upstreamFailed('failed', error);
    } finally {
      clearTimeout(timer);
    }
  }

  /** The request has ended well, and its socket may be used again. */
  finish(): void {
    this.#outer?.removeEventListener('abort', this.cancel);
  }

  readonly cancel = (): void => this.#fail(readerClosed());

  #fail(reason: DownloadError): void {
    this.finish();
    this.#interrupt?.(reason);
    this.#abort.abort(reason);
  }

  #silence(cause?: unknown): DownloadError {
    const message = cause
      ? "The file's origin timed out"
      : `The file's origin was silent for ${this.#timeoutMs} ms`;
    return new DownloadError(message, { code: 'UPSTREAM_TIMEOUT', status: 504, cause });
  }
}
