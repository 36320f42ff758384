import type { StatOptions } from '../files/download-file.js';

/** Options for a wrapper, whose signal is made only if it is read. Most wrappers never read it. */
export class SourceOptions implements StatOptions {
  declare readonly signal: AbortSignal;
  readonly #owner: { readonly signal: AbortSignal };

  // An own property, so that `{ ...options }` keeps it. One getter for all, so that V8 keeps one shape.
  static readonly #SIGNAL: PropertyDescriptor = {
    enumerable: true,
    get(this: SourceOptions) {
      return this.#owner.signal;
    },
  };

  constructor(owner: { readonly signal: AbortSignal }) {
    this.#owner = owner;
    Object.defineProperty(this, 'signal', SourceOptions.#SIGNAL);
  }
}
