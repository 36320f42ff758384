// Apps keep a tenant, a transaction or a request id in an AsyncLocalStorage. A download is read later, from other
// middleware and from socket events, so the app's code would run without them unless we bring them along.
import { AsyncResource } from 'node:async_hooks';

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

/**
 * The contexts in which downloads were made during some period, and how many requests that began in it still run.
 *
 * A context holds its request, and an app may keep a source in a cache for ever. So a source does not hold its
 * context. The period does, and is dropped when every request that could ask for one of its contexts is done.
 */
export class Period {
  readonly makers = new WeakMap<object, AsyncContext>();
  requests = 0;
}

const NO_PERIOD = new Period();
let previous = NO_PERIOD;
let current = new Period();

/** From now until `leavePeriod`, a request can ask for the maker of any download that is made. */
export function enterPeriod(): Period {
  current.requests++;
  return current;
}

export function leavePeriod(period: Period): void {
  period.requests--;
  if (previous.requests > 0) return;
  previous = current.requests > 0 ? current : NO_PERIOD;
  current = new Period();
}

/** A route may return a download instead of assigning it. We then meet it only after the route's context has ended. */
export function rememberMaker(download: object): void {
  if (previous.requests + current.requests > 0) current.makers.set(download, new AsyncContext());
}

/** The context that made a download, unless it is shared between requests: made before `mark`, or taken already. */
export function takeMaker(download: object, mark: number): AsyncContext | undefined {
  const { makers } = current.makers.has(download) ? current : previous;
  const context = makers.get(download);
  makers.delete(download);
  return context?.isSince(mark) ? context : undefined;
}
