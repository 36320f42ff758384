/**
 * A value that we attach to an object of the app's. No copy, heir or log of that object gets it. A WeakMap would do
 * the same, but V8 then keeps each request in memory until a full garbage collection.
 */
export class HiddenField<Value> {
  readonly #key = Symbol('koa-downloadview');

  get(owner: object): Value | undefined {
    return Object.getOwnPropertyDescriptor(owner, this.#key)?.value as Value | undefined;
  }

  /** The owner must be extensible. */
  set(owner: object, value: Value): void {
    Object.defineProperty(owner, this.#key, { value, configurable: true });
  }
}
