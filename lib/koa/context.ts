import type { IncomingMessage, ServerResponse } from 'node:http';
import type { DefaultContext, DefaultState, Middleware, Next, ParameterizedContext } from 'koa';

/** The context of any Koa app, as the library sees it inside. */
export type Context = ParameterizedContext<unknown, unknown>;

/**
 * What the library asks of a context. Frameworks such as Egg and Midway describe Koa's context with types of their
 * own, which differ from `@types/koa` in members that the library never uses.
 */
export interface MinimalContext {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly app: object;
  readonly request: object;
  readonly response: object;
  status: number;
  body: unknown;
}

/**
 * The part of the context that `Custom` leaves out. If `Custom` is a framework's whole context, or allows any member
 * as Koa's default does, the minimum is enough. If it only lists an app's additions, the rest is Koa's.
 */
type BaseContext<Custom> = 'req' extends keyof Custom ? MinimalContext : Context;

/** Middleware for Koa, and for any framework that is built on it. Koa's `Middleware` type accepts it. */
export type PortableMiddleware<State = DefaultState, Custom = DefaultContext> = {
  // TypeScript compares a method's parameters in both directions, so a variable of this type can hold Koa's
  // `Middleware` too. With a plain function type, it could not.
  method(ctx: BaseContext<Custom> & { state: State } & Custom, next: Next): ReturnType<Middleware>;
}['method'];
