// Apps keep a tenant, a transaction or a request id in an AsyncLocalStorage. A download is read later, from other
// middleware and from socket events, so the app's code would run without them unless we bring them along.
import { AsyncResource } from 'node:async_hooks';
import { HiddenField } from './hidden-field.js';

let captures = 0;

/** A mark by which contexts that are captured from now on can be told from earlier ones. */
export function contextMark(): number {
  return captures;
}

/** The async context of the code that created this object. */
export class AsyncContext {
  // This is many times cheaper than `AsyncLocalStorage.snapshot()`.
  readonly #resource = new AsyncResource('koa-downloadview');
  readonly #mark = captures++;

  run<Result>(act: () => Result): Result {
    return this.#resource.runInAsyncScope(act);
  }

  isSince(mark: number): boolean {
    return this.#mark >= mark;
  }
}

/** Gives out the context that made a download, once. Its field is private, so freezing the download leaves it alone. */
class Maker {
  #context: AsyncContext | undefined = new AsyncContext();

  take(): AsyncContext | undefined {
    const context = this.#context;
    this.#context = undefined;
    return context;
  }
}

const makers = new HiddenField<Maker>();

/** A route may return a download instead of assigning it. We then meet it only after the route's context has ended. */
export function rememberMaker(download: object): void {
  makers.set(download, new Maker());
}

/** The context that made a download, unless it is shared between requests: made before `mark`, or taken already. */
export function takeMaker(download: object, mark: number): AsyncContext | undefined {
  const context = makers.get(download)?.take();
  return context?.isSince(mark) ? context : undefined;
}
