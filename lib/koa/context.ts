import type { ParameterizedContext } from 'koa';

/** The context of any Koa app. */
export type Context = ParameterizedContext<unknown, unknown>;
