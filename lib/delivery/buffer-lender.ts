import { CHUNK_BYTES } from '../files/reader.js';

const LARGE_BYTES = 512 * 1024;
/** With this many out, downloads go on with small buffers. That bounds what stalled clients can hold. */
const MAX_LARGE = 24;
/** A client that takes a chunk within this time is keeping up. */
const PROMPT_MS = 100;

const spare: Buffer[] = [];
let existing = 0;

/**
 * The memory that one response reads into, used again and again: allocation is what a large file costs.
 * Large buffers pass from one response to another, but only once the system has copied all that they held.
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

  /** A read or a write may still be under way in what is lent, so that is given up for good. */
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
