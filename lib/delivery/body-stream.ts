import { Readable } from 'node:stream';
import type { Reader } from '../files/reader.js';

/** A download's bytes as an ordinary Koa body. */
export class BodyStream extends Readable {
  readonly #reader: Reader;
  readonly #onFailure: (error: unknown) => void;
  #first: Buffer | undefined;

  /**
   * A failure goes to `onFailure` and not to the `error` event, on which Koa 2 hangs, Koa 3 reports twice,
   * and koa-compress does nothing.
   */
  constructor(first: Buffer, reader: Reader, onFailure: (error: unknown) => void) {
    super();
    this.#first = first;
    this.#reader = reader;
    this.#onFailure = onFailure;
  }

  override _read(): void {
    this.#next().then((chunk) => this.push(chunk ?? null), this.#onFailure);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#reader.close();
    done(error);
  }

  #next(): Promise<Buffer | undefined> {
    const first = this.#first;
    this.#first = undefined;
    return first ? Promise.resolve(first) : this.#reader.read();
  }
}
