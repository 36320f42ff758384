// The ways in which outer middleware denies a request, and what other middleware may have done to the body before.
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterwards } from './app.js';

const deny = (text, act) => ({ text, middleware: afterwards(act) });

function changeStatusWithHeaders({ res }) {
  const writeHead = res.writeHead.bind(res);
  res.writeHead = () => writeHead(403);
}

/** `text` is the body that the client gets. Where it is undefined, the connection may be closed instead. */
export const DENIALS = {
  'ctx.status': deny('Forbidden', (ctx) => (ctx.status = 403)),
  'ctx.status, a turn later': deny('Forbidden', (ctx) => nextTurn().then(() => (ctx.status = 403))),
  'res.statusCode': deny('Forbidden', (ctx) => {
    ctx.res.statusCode = 403;
    if (ctx.req.httpVersionMajor < 2) ctx.res.statusMessage = 'Forbidden';
  }),
  'ctx.throw': deny('Forbidden', (ctx) => ctx.throw(403)),
  'a status, then a body': deny('No', (ctx) => Object.assign(ctx, { status: 403, body: 'No' })),
  'a body, then a status': deny('No', (ctx) => Object.assign(ctx, { body: 'No', status: 403 })),
  'a stream, then a status': deny('No', (ctx) =>
    Object.assign(ctx, { body: Readable.from(['No']), status: 403 }),
  ),
  'res.statusCode, then a body': deny('No', (ctx) => ((ctx.res.statusCode = 403), (ctx.body = 'No'))),
  'a body, then res.statusCode': deny('No', (ctx) => ((ctx.body = 'No'), (ctx.res.statusCode = 403))),
  'res.writeHead and res.end': deny('No', ({ res }) => (res.writeHead(403), res.end('No'))),
  'res.writeHead alone': deny(undefined, (ctx) => ctx.res.writeHead(403)),
  'a later patch of writeHead': deny(undefined, changeStatusWithHeaders),
  'an earlier patch of writeHead': { middleware: (ctx, next) => (changeStatusWithHeaders(ctx), next()) },
};

/** Pipes any body through a transform, which is made for each request. */
export const pipeThrough = (optionsFor) =>
  afterwards((ctx) => {
    const source = Buffer.isBuffer(ctx.body) ? Readable.from([ctx.body]) : ctx.body;
    ctx.body = source.pipe(new PassThrough(optionsFor(ctx)));
  });

const denyLate = (act) =>
  pipeThrough((ctx) => ({
    transform: (chunk, _encoding, done) => setImmediate(() => (act(ctx), done(null, chunk))),
    flush: (done) => (act(ctx), done()),
  }));

/** These deny when Koa has begun to pipe the body, and a slow transform still holds its first bytes. */
export const LATE_DENIALS = {
  'ctx.status': denyLate((ctx) => (ctx.status = 403)),
  'res.statusCode': denyLate((ctx) => (ctx.res.statusCode = 403)),
};

const change = (convert) =>
  afterwards(async (ctx) => {
    if (ctx.body instanceof Readable) ctx.body = await convert(ctx.body);
    else if (Buffer.isBuffer(ctx.body) && ctx.length > 0) ctx.body = await convert(Readable.from([ctx.body]));
  });

export const BODY_CHANGES = {
  untouched: (_ctx, next) => next(),
  'piped on': change((body) => body.pipe(new PassThrough())),
  'piped on twice': change((body) => body.pipe(new PassThrough()).pipe(new PassThrough())),
  'wrapped lazily': change((body) => Readable.from(body[Symbol.asyncIterator]())),
  buffered: change(buffer),
  'turned into text': change(async (body) => String(await buffer(body))),
  'put into JSON': change(async (body) => ({ data: String(await buffer(body)) })),
};
