import { CHUNK_BYTES } from './reader.js';

const LARGE_BYTES = 512 * 1024;
/** When this many are in use, downloads use small buffers. That limits the memory that stalled clients hold. */
const MAX_LARGE = 24;
/** A client that takes a chunk within this time is keeping up. */
const PROMPT_MS = 100;

const spare: Buffer[] = [];
let existing = 0;

/**
 * Lends one response the memory that it reads into, because allocation is the main cost of sending a large file.
 * A large buffer returns to the shared pool only after the kernel has copied all of its content.
 */
export class BufferLender {
  #small: Buffer | undefined;
  #large: Buffer | undefined;
  #isLent = false;
  #isPrompt = true;
  #isClosed = false;

  /** Whether the latest chunk may lie in lent memory, and so must be written before the next is read. */
  get isLent(): boolean {
    return this.#isLent;
  }

  readonly lend = (): Buffer => {
    if (!this.#isLent && this.#isPrompt && !this.#isClosed) this.#large = takeLarge();
    this.#isLent = true;
    return this.#large ?? (this.#small ??= Buffer.allocUnsafeSlow(CHUNK_BYTES));
  };

  /** Nothing reads or writes the lent memory any more. Writing it took `elapsedMs`. */
  takeBack(elapsedMs: number): void {
    if (this.#large) spare.push(this.#large);
    this.#large = undefined;
    this.#isLent = false;
    this.#isPrompt = elapsedMs < PROMPT_MS;
  }

  /** A read or a write may still be using the lent buffer, so it never returns to the pool. */
  close(): void {
    if (this.#large) existing--;
    this.#large = undefined;
    this.#isClosed = true;
  }
}

function takeLarge(): Buffer | undefined {
  if (spare.length > 0 || existing === MAX_LARGE) return spare.pop();
  existing++;
  return Buffer.allocUnsafeSlow(LARGE_BYTES);
}
