// Middleware that Koa apps really use: popular packages, and the kinds that apps write for themselves.
// Each entry is given the app and a function for what it logs or counts, and returns the middleware to mount.
import { Readable, Stream, Transform } from 'node:stream';
import { bodyParser } from '@koa/bodyparser';
import cors from '@koa/cors';
import etag from '@koa/etag';
import cash from 'koa-cash';
import compress from 'koa-compress';
import conditional from 'koa-conditional-get';
import helmet from 'koa-helmet';
import json from 'koa-json';
import jsonError from 'koa-json-error';
import logger from 'koa-logger';
import morgan from 'koa-morgan';
import mount from 'koa-mount';
import { onerror } from 'koa-onerror';
import ratelimit from 'koa-ratelimit';
import responseTime from 'koa-response-time';
import { createSession } from 'koa-session';
import pinoHttp from 'pino-http';
import { afterwards, beforehand } from './app.js';

/** Wraps each body in `{ code, data }`, unless `isExempt` says that it is no data. */
const envelope = (isExempt) => () => [
  afterwards((ctx) => {
    if (!isExempt(ctx.body, ctx)) ctx.body = { code: 0, data: ctx.body };
  }),
];

const canPipe = (body) => typeof body?.pipe === 'function';

const ENVELOPES = {
  'an envelope for all but streams and Buffers': envelope(
    (body) => body instanceof Stream || Buffer.isBuffer(body),
  ),
  'an envelope for all but a Readable': envelope((body) => body instanceof Readable),
  'an envelope for all but a Stream': envelope((body) => body instanceof Stream),
  'an envelope for all that has no pipe()': envelope(canPipe),
  'an envelope for JSON, by content type': envelope((_body, ctx) => !ctx.response.is('json')),
  'middleware that assigns the body again': () => [
    afterwards((ctx) => {
      const { body } = ctx;
      ctx.body = body;
    }),
  ],
};

const ERROR_HANDLERS = {
  'koa-json-error': () => [jsonError()],
  'koa-onerror'(app) {
    onerror(app);
    return [];
  },
  'a hand-written error handler': () => [
    async (ctx, next) => {
      try {
        await next();
      } catch (error) {
        ctx.status = error.status ?? 500;
        ctx.body = { message: error.message };
      }
    },
  ],
  'a handler that takes an undefined body for 404': () => [
    afterwards((ctx) => {
      if (ctx.body === undefined) ctx.throw(404);
    }),
  ],
  'a handler that takes a falsy body for 404': () => [
    afterwards((ctx) => {
      if (!ctx.body) ctx.throw(404);
    }),
  ],
};

/** Each reports the status that it logs. */
export const LOGGERS = {
  'koa-logger': (_app, report) => [
    logger((_line, fields) => {
      const status = fields[3];
      if (status) report(status);
    }),
  ],
  'koa-morgan': (_app, report) => [morgan(':status', { stream: { write: (line) => report(Number(line)) } })],
  'pino-http'(_app, report) {
    const log = pinoHttp({}, { write: (line) => report(JSON.parse(line).res.statusCode) });
    return [beforehand((ctx) => log(ctx.req, ctx.res))];
  },
};

/** Reports how many bytes of a stream have passed. */
export const byteCounter = (_app, report) => [
  afterwards((ctx) => {
    if (!canPipe(ctx.body)) return;
    let count = 0;
    const counter = new Transform({
      transform(chunk, _encoding, done) {
        count += chunk.length;
        done(null, chunk);
      },
      flush(done) {
        report(count);
        done();
      },
    });
    ctx.body = ctx.body.pipe(counter);
  }),
];

// Nothing is ever found in this cache, so every request reaches the route.
const emptyCache = () => cash({ get() {}, set() {} });

const PACKAGES = {
  'koa-json': () => [json()],
  'koa-session'(app) {
    app.keys = ['a key for tests'];
    return [createSession(app), beforehand((ctx) => (ctx.session.user = 'ada'))];
  },
  'koa-response-time': () => [responseTime()],
  'koa-ratelimit': () => [ratelimit({ driver: 'memory', db: new Map(), max: 1000 })],
  'koa-cash': () => [emptyCache()],
  'koa-cash on a cached route': () => [emptyCache(), beforehand((ctx) => ctx.cashed())],
  'koa-helmet': () => [helmet()],
  'koa-mount': () => [mount('/files', (_ctx, next) => next())],
  'koa-compress': () => [compress()],
  '@koa/etag': () => [etag()],
  'koa-conditional-get': () => [conditional()],
  '@koa/cors': () => [cors()],
  '@koa/bodyparser': () => [bodyParser()],
};

export const MIDDLEWARE = {
  'no other middleware': () => [],
  ...ENVELOPES,
  ...ERROR_HANDLERS,
  ...LOGGERS,
  'a byte counter': byteCounter,
  ...PACKAGES,
};
