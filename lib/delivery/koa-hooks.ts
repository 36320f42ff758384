// Everything that touches Koa's private fields is in this file. It changes one request's objects only.
import type { ParameterizedContext, Response } from 'koa';
import { joinField } from '../http/header-fields.js';
import { DownloadResponse } from '../response/download-response.js';
import type { HeaderLookup } from '../response/options.js';

/** The context of any Koa app. */
export type Context = ParameterizedContext<unknown, unknown>;

/** Hears of changes to the response, whichever middleware makes them. */
export interface Watcher {
  bodyChanging(body: unknown): void;
  statusChanged(status: number): void;
}

const WATCHER = Symbol('watcher');
const COMPRESS = Symbol('compress');

interface KoaResponse extends Response {
  _body?: unknown;
  _explicitStatus?: boolean;
  [WATCHER]?: Watcher;
  [COMPRESS]?: unknown;
}

function internals(ctx: Context): KoaResponse {
  return ctx.response;
}

type Setter = (this: KoaResponse, value: unknown) => void;

/** Koa's own setters, for each app's response prototype. `Reflect.set` would find them too, many times slower. */
const SETTERS = new WeakMap<object, Readonly<Record<'body' | 'status', Setter>>>();

function koaSet(response: KoaResponse, name: 'body' | 'status', value: unknown): void {
  const prototype = Object.getPrototypeOf(response) as object;
  let setters = SETTERS.get(prototype);
  if (!setters) {
    setters = { body: setterOf(prototype, 'body'), status: setterOf(prototype, 'status') };
    SETTERS.set(prototype, setters);
  }
  setters[name].call(response, value);
}

function setterOf(owner: object, name: string): Setter {
  const own: { set?: Setter } | undefined = Object.getOwnPropertyDescriptor(owner, name);
  return own?.set ?? setterOf(Object.getPrototypeOf(owner) as object, name);
}

const BODY: PropertyDescriptor & ThisType<KoaResponse> = {
  configurable: true,
  get(): unknown {
    return this._body;
  },
  set(body: unknown) {
    this[WATCHER]?.bodyChanging(body);
    if (this._body instanceof DownloadResponse) this._body = undefined;
    if (!(body instanceof DownloadResponse)) return koaSet(this, 'body', body);
    // Past Koa's setter, whose guess at a type could not be told from one that the route chose.
    if (this._body !== undefined) forgetBody(this);
    this._body = body;
    if (!this._explicitStatus) koaSet(this, 'status', 200);
  },
};

const STATUS: PropertyDescriptor & ThisType<KoaResponse> = {
  configurable: true,
  get(): number {
    return this.res.statusCode;
  },
  set(status: number) {
    koaSet(this, 'status', status);
    this[WATCHER]?.statusChanged(status);
  },
};

// koa-compress would pipe a download that has no bytes yet, if the route has set a type that it likes.
const COMPRESSION: PropertyDescriptor & ThisType<Context> = {
  configurable: true,
  get(): unknown {
    return this.body instanceof DownloadResponse ? false : internals(this)[COMPRESS];
  },
  set(choice: unknown) {
    internals(this)[COMPRESS] = choice;
  },
};

/** From now on, tells `watcher` of every change to this request's body and status. */
export function watch(ctx: Context, watcher: Watcher): void {
  const response = internals(ctx);
  response[WATCHER] = watcher;
  response[COMPRESS] = Reflect.get(ctx, 'compress');
  Object.defineProperty(response, 'body', BODY);
  Object.defineProperty(response, 'status', STATUS);
  Object.defineProperty(ctx, 'compress', COMPRESSION);
}

export function watcherOf(ctx: Context): Watcher | undefined {
  return internals(ctx)[WATCHER];
}

/** Keeps koa-compress off this response. */
export function forbidCompression(ctx: Context): void {
  internals(ctx)[COMPRESS] = false;
}

/** Whether anything has set a body or a status. */
export function isAnswered(ctx: Context): boolean {
  return (
    ctx.body !== undefined || internals(ctx)._explicitStatus === true || ctx.status !== 404 || isBypassed(ctx)
  );
}

/** Whether the app answers through `ctx.res`, without Koa. */
export function isBypassed(ctx: Context): boolean {
  return ctx.respond === false || ctx.res.writableEnded;
}

/** Unsets the body. Unlike `ctx.body = null`, this leaves the status and the headers alone. */
export function clearBody(ctx: Context): void {
  internals(ctx)._body = undefined;
}

/** Back to a request that nothing has answered, so that an error handler starts afresh. */
export function clearAnswer(ctx: Context): void {
  clearBody(ctx);
  if (ctx.status !== 200) return;
  koaSet(ctx.response, 'status', 404);
  internals(ctx)._explicitStatus = false;
}

export function routeHeaders(ctx: Context): HeaderLookup {
  return (name) => joinField(ctx.res.getHeader(name));
}

function forgetBody(response: KoaResponse): void {
  response.remove('Content-Type');
  response.remove('Content-Length');
}
