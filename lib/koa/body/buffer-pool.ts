/** A client that takes a chunk within this time is keeping up. */
const PROMPT_MS = 100;

/** A limited number of buffers of one size, which all downloads share. */
class Pool {
  readonly #bytes: number;
  readonly #spare: Buffer[] = [];
  #left: number;

  constructor(count: number, bytes: number) {
    this.#left = count;
    this.#bytes = bytes;
  }

  take(): Buffer | undefined {
    if (this.#spare.length > 0 || this.#left === 0) return this.#spare.pop();
    this.#left--;
    return Buffer.allocUnsafeSlow(this.#bytes);
  }

  giveBack(buffer: Buffer): void {
    this.#spare.push(buffer);
  }

  /** Allows a new buffer in place of one that will never come back. */
  writeOff(): void {
    this.#left++;
  }
}

// Stalled clients can hold all of these, but no more. Any further download uses a small buffer of its own.
const POOLS = [new Pool(12, 512 * 1024), new Pool(96, 64 * 1024)];
const OWN_BYTES = 16 * 1024;

/**
 * Lends one response the memory that it reads into, because allocation is the main cost of sending a large file.
 * A shared buffer returns to its pool only after the kernel has copied all of its content.
 */
export class BufferLender {
  #own: Buffer | undefined;
  #borrowed: { readonly pool: Pool; readonly buffer: Buffer } | undefined;
  #isLent = false;
  #isPrompt = true;
  #isClosed = false;

  /** Whether the latest chunk may be in lent memory, and so must be written before the next one is read. */
  get isLent(): boolean {
    return this.#isLent;
  }

  readonly lend = (): Buffer => {
    if (!this.#isLent && this.#isPrompt && !this.#isClosed) this.#borrow();
    this.#isLent = true;
    if (this.#borrowed) return this.#borrowed.buffer;
    this.#own ??= Buffer.allocUnsafeSlow(OWN_BYTES);
    return this.#own;
  };

  /** Nothing reads or writes the lent memory any more. Writing it took `elapsedMs`. */
  takeBack(elapsedMs: number): void {
    this.#borrowed?.pool.giveBack(this.#borrowed.buffer);
    this.#borrowed = undefined;
    this.#isLent = false;
    this.#isPrompt = elapsedMs < PROMPT_MS;
  }

  /** A read or a write may still be using the lent buffer, so it never returns to the pool. */
  close(): void {
    this.#borrowed?.pool.writeOff();
    this.#borrowed = undefined;
    this.#isClosed = true;
  }

  #borrow(): void {
    for (const pool of POOLS) {
      const buffer = pool.take();
      if (!buffer) continue;
      this.#borrowed = { pool, buffer };
      return;
    }
  }
}
