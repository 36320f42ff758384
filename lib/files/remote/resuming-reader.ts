// One read of a remote file may take several requests: a connection drops, an origin sends only the start of a range,
// or we give up the connection of a download that has stalled.
import { codeOf } from '../../errors.js';
import { lengthOf, type ByteRange } from '../../http/range.js';
import { readerClosed, type Reader } from '../../streams/reader.js';

/** After this many reconnections in a row that bring no bytes, the read fails. */
const MAX_RESUMES = 5;
const BACKOFF_MS = 50;
/** The size of the first request after a stall. It is read into memory at once, so that no stall can waste it. */
const PIECE_BYTES = 256 * 1024;

/** Reads a range of a remote file over as many connections as it takes. */
export class ResumingReader implements Reader {
  readonly #reopen: (rest: ByteRange) => Promise<Reader>;
  readonly #stallTimer: NodeJS.Timeout | undefined;
  /** What has yet to come from the origin. */
  readonly #rest: { start: number; readonly end: number };
  /** What has come, and waits for the caller. */
  readonly #received: Buffer[] = [];
  #current: Reader | undefined;
  /** Where in the file the latest request began. */
  #openedAt: number;
  /** Where in the file the latest stall happened. */
  #stalledAt: number | undefined;
  #failures = 0;
  #isReading = false;
  #isClosed = false;

  /**
   * `reopen` must refuse any other version of the file, and may give only the start of its range. With `stallMs`, the
   * connection goes back to its pool when nobody has read for that long, so that paused downloads do not block all
   * other requests.
   */
  constructor(
    first: Reader,
    range: ByteRange,
    reopen: (rest: ByteRange) => Promise<Reader>,
    stallMs: number | undefined,
  ) {
    this.#current = first;
    this.#rest = { ...range };
    this.#openedAt = range.start;
    this.#reopen = reopen;
    if (stallMs !== undefined) this.#stallTimer = setTimeout(() => this.#onStall(), stallMs);
  }

  async read(): Promise<Buffer | undefined> {
    this.#checkOpen();
    this.#isReading = true;
    while (this.#received.length === 0 || this.#isInsidePiece()) {
      const chunk = await this.#receiveWithRetries();
      if (!chunk) break;
      this.#received.push(chunk);
    }
    this.#isReading = false;
    this.#stallTimer?.refresh();
    return this.#received.shift();
  }

  close(): void {
    this.#isClosed = true;
    this.#received.length = 0;
    clearTimeout(this.#stallTimer);
    this.#disconnect();
  }

  async #receiveWithRetries(): Promise<Buffer | undefined> {
    for (;;) {
      try {
        return await this.#receive();
      } catch (error) {
        this.#disconnect();
        const isResumable = codeOf(error) === 'UPSTREAM_FAILED' && lengthOf(this.#rest) > 0;
        this.#failures++;
        if (!isResumable || this.#failures > MAX_RESUMES) throw error;
        // An imported timer would stay fake for good if an app's tests had faked it when this module loaded.
        await new Promise((resolve) => setTimeout(resolve, backoffMs(this.#failures)));
      }
    }
  }

  /** The next bytes from the origin. If a response ends before the range does, it asks for more. */
  async #receive(): Promise<Buffer | undefined> {
    for (;;) {
      this.#checkOpen();
      if (!this.#current) {
        this.#openedAt = this.#rest.start;
        this.#current = await this.#reopen(this.#nextRange());
        this.#checkOpen();
      }
      const chunk = await this.#current.read();
      if (chunk) {
        this.#rest.start += chunk.length;
        this.#failures = 0;
        return chunk;
      }
      // After an empty response, the same request would only bring another. The caller sees that bytes are missing.
      const wasEmpty = this.#rest.start === this.#openedAt;
      if (wasEmpty || lengthOf(this.#rest) <= 0) return undefined;
      this.#disconnect();
    }
  }

  /**
   * A stall wastes all that the origin has sent ahead, which may be megabytes, and a slow download stalls again and
   * again. So after one, a request asks for no more than has been read since. The requests of a download that has
   * become fast double in size, and no more is wasted than is delivered.
   */
  #nextRange(): ByteRange {
    const { start, end } = this.#rest;
    if (this.#stalledAt === undefined) return { start, end };
    const length = Math.max(PIECE_BYTES, start - this.#stalledAt);
    return { start, end: Math.min(end, start + length - 1) };
  }

  /** Whether the first piece after a stall has begun to arrive, and is not yet complete. */
  #isInsidePiece(): boolean {
    if (this.#stalledAt === undefined || lengthOf(this.#rest) <= 0) return false;
    const bytesSinceStall = this.#rest.start - this.#stalledAt;
    return bytesSinceStall > 0 && bytesSinceStall < PIECE_BYTES;
  }

  #onStall(): void {
    if (this.#isReading || lengthOf(this.#rest) <= 0) return;
    this.#stalledAt = this.#rest.start;
    this.#disconnect();
  }

  #checkOpen(): void {
    if (this.#isClosed) throw readerClosed();
  }

  #disconnect(): void {
    this.#current?.close();
    this.#current = undefined;
  }
}

/** The first resume starts at once. The next ones wait for 1, 3, 7 and 15 times `BACKOFF_MS`. */
function backoffMs(failures: number): number {
  return BACKOFF_MS * (2 ** (failures - 1) - 1);
}
