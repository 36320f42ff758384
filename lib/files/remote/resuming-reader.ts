import { codeOf } from '../../errors.js';
import { lengthOf, type ByteRange } from '../../http/range.js';
import { readerClosed, type Reader } from '../../streams/reader.js';

/** A dropped connection is opened again this many times. The count starts again after enough progress. */
const MAX_RESUMES = 5;
const PROGRESS_BYTES = 64 * 1024 * 1024;
const BACKOFF_MS = 50;

/** Reads a range of a remote file over as many connections as it takes. */
export class ResumingReader implements Reader {
  readonly #reopen: (rest: ByteRange) => Promise<Reader>;
  readonly #stallTimer: NodeJS.Timeout | undefined;
  readonly #rest: { start: number; readonly end: number };
  #current: Reader | undefined;
  #failures = 0;
  #failedAt: number;
  #state: 'idle' | 'reading' | 'closed' = 'idle';

  /**
   * `reopen` must refuse any other version of the file. With `stallMs`, the connection goes back to its pool when
   * nobody has read for that long, so that paused downloads do not block all other requests.
   */
  constructor(
    first: Reader,
    range: ByteRange,
    reopen: (rest: ByteRange) => Promise<Reader>,
    stallMs: number | undefined,
  ) {
    this.#current = first;
    this.#rest = { ...range };
    this.#failedAt = range.start;
    this.#reopen = reopen;
    if (stallMs === undefined) return;
    this.#stallTimer = setTimeout(() => {
      if (this.#state === 'idle' && lengthOf(this.#rest) > 0) this.#disconnect();
    }, stallMs).unref();
  }

  async read(): Promise<Buffer | undefined> {
    for (;;) {
      if (this.#isClosed()) throw readerClosed();
      this.#state = 'reading';
      try {
        this.#current ??= await this.#reopen({ ...this.#rest });
        if (this.#isClosed()) throw readerClosed();
        const chunk = await this.#current.read();
        this.#rest.start += chunk?.length ?? 0;
        if (!this.#isClosed()) this.#state = 'idle';
        this.#stallTimer?.refresh();
        return chunk;
      } catch (error) {
        this.#disconnect();
        if (!this.#isResumable(error)) throw error;
        this.#countFailure();
        if (this.#failures > MAX_RESUMES) throw error;
        // An imported timer would stay fake for good if an app's tests had faked it when this module loaded.
        await new Promise((resolve) => setTimeout(resolve, backoffMs(this.#failures)));
      }
    }
  }

  close(): void {
    this.#state = 'closed';
    clearTimeout(this.#stallTimer);
    this.#disconnect();
  }

  #isClosed(): boolean {
    return this.#state === 'closed';
  }

  #disconnect(): void {
    this.#current?.close();
    this.#current = undefined;
  }

  #isResumable(error: unknown): boolean {
    return codeOf(error) === 'UPSTREAM_FAILED' && lengthOf(this.#rest) > 0;
  }

  #countFailure(): void {
    const bytesSinceLastFailure = this.#rest.start - this.#failedAt;
    if (bytesSinceLastFailure > PROGRESS_BYTES) this.#failures = 0;
    this.#failedAt = this.#rest.start;
    this.#failures++;
  }
}

/** The first resume starts at once. The next ones wait for 1, 3, 7 and 15 times `BACKOFF_MS`. */
function backoffMs(failures: number): number {
  return BACKOFF_MS * (2 ** (failures - 1) - 1);
}
