import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import Koa3 from 'koa';
import { clientOf } from './client.js';

// With OLDEST_KOA=1, Koa 2 is the lowest version of the peer range, which test/heavy pins.
const { default: Koa2 } = await import(process.env.OLDEST_KOA === '1' ? '../heavy/oldest-koa.js' : 'koa2');

export const KOAS = [
  ['Koa 2', Koa2],
  ['Koa 3', Koa3],
];

/** Serves a request handler on loopback until the test ends. */
export async function listen(t, handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => {
    server.closeAllConnections();
    server.close();
  });
  const { port } = server.address();
  return { server, port, ...clientOf(`http://127.0.0.1:${port}`) };
}

/** Serves an app over HTTP/2 until the test ends, and gives a client's session. */
export async function http2Session(t, app) {
  const server = http2.createServer(app.callback()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
  t.teardown(() => session.close(() => server.close()));
  return session;
}

/** Serves middleware, and collects what the app reports. */
export async function serveOn(Koa, t, ...middleware) {
  const app = new Koa();
  const errors = [];
  const outcomes = [];
  app.on('error', (error) => errors.push(error));
  app.on('download', (outcome) => outcomes.push(outcome));
  for (const one of middleware) app.use(one);
  return { app, errors, outcomes, ...(await listen(t, app.callback())) };
}

export const serve = (t, ...middleware) => serveOn(Koa3, t, ...middleware);

/** Middleware that acts when everything below it has run. */
export const afterwards = (act) => async (ctx, next) => {
  await next();
  await act(ctx);
};

/** Middleware that acts before everything below it. */
export const beforehand = (act) => async (ctx, next) => {
  await act(ctx);
  return next();
};

/** The decoded path of a request, as a router would give it. */
export const pathOf = (ctx) => decodeURIComponent(ctx.path.slice(1));

export const urlPath = (name) => `/${encodeURIComponent(name)}`;
