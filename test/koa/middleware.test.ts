// To other middleware, every answer looks like a file. The oracle is plain Koa, with `fs.createReadStream` as the body
// and the status and headers set by hand. Wherever its answer reaches the client, ours must too.
import { createReadStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { gunzipSync } from 'node:zlib';
import test from 'ava';
import { DownloadResponse, downloads, LocalFile, xAccelRedirect } from '../../lib/index.js';
import { KOAS, listen } from '../helpers/app.js';
import { request, until } from '../helpers/client.js';
import { hashOf, newFolder, noise } from '../helpers/files.js';
import { byteCounter, LOGGERS, MIDDLEWARE } from '../helpers/middleware.js';

const SMALL = noise(1000).toString('hex');
const LARGE = noise(300_000).toString('hex');
const FILES = {
  'small.txt': SMALL,
  'large.txt': LARGE,
  'empty.txt': '',
  'elsewhere.txt': SMALL,
  'offloaded/a.txt': SMALL,
};
const ETAG = '"v1"';
const LOCATION = 'https://bucket.example.com/a.txt';
const FILE_HEADERS = {
  'content-type': 'text/plain; charset=utf-8',
  'content-disposition': 'attachment; filename="a.txt"',
};

const root = await newFolder(FILES);
test.after.always(() => rm(root, { recursive: true }));

/** What the client asks for, and the status, headers and content that it must get. */
const ANSWERS = {
  small: { file: 'small.txt', status: 200, headers: FILE_HEADERS, content: SMALL },
  large: { file: 'large.txt', status: 200, headers: FILE_HEADERS, content: LARGE },
  empty: { file: 'empty.txt', status: 200, headers: FILE_HEADERS, content: '' },
  HEAD: { file: 'large.txt', method: 'HEAD', status: 200, headers: FILE_HEADERS },
  'length of HEAD': {
    file: 'large.txt',
    method: 'HEAD',
    status: 200,
    headers: { 'content-length': String(LARGE.length) },
  },
  206: {
    file: 'small.txt',
    ask: { range: 'bytes=10-' },
    start: 10,
    status: 206,
    headers: { ...FILE_HEADERS, 'content-range': 'bytes 10-1999/2000', 'content-encoding': undefined },
    content: SMALL.slice(10),
  },
  304: {
    file: 'small.txt',
    ask: { 'if-none-match': ETAG },
    status: 304,
    headers: { etag: ETAG, 'cache-control': 'private, max-age=60' },
  },
  412: { file: 'small.txt', ask: { 'if-match': '"v0"' }, status: 412, headers: {} },
  416: {
    file: 'small.txt',
    ask: { range: 'bytes=5000-' },
    status: 416,
    headers: { 'content-range': 'bytes */2000' },
  },
  404: { file: 'missing.txt', status: 404, headers: { 'content-disposition': undefined } },
  offload: {
    file: 'offloaded/a.txt',
    status: 200,
    headers: { ...FILE_HEADERS, 'x-accel-redirect': '/protected/a.txt', 'content-encoding': undefined },
    content: '',
  },
  redirect: { file: 'elsewhere.txt', status: 302, headers: { location: LOCATION } },
};

/** The answers that the oracle itself gets wrong, so that nothing is asked of ours. Any other must be right. */
const ORACLE_FAILS = {
  // Koa sets the body of a 304 to null.
  'a handler that takes a falsy body for 404': ['304'],
  // Koa removes Content-Length when one stream replaces another.
  'a byte counter': ['length of HEAD'],
};

/**
 * This middleware waits for the bytes, which below us come only after it has returned. It has seen
 * status 200 by then, so it would store a range or a redirect as the whole file. A test of its own checks the error.
 */
const ONLY_ABOVE = 'koa-cash on a cached route';

const answerTo = (ctx) => ANSWERS[ctx.query.answer];

function oracle(ctx) {
  const { file, method, start, status, headers, content } = answerTo(ctx);
  if (status === 404) ctx.throw(404);
  const bytes = method === 'HEAD' ? FILES[file] : (content ?? '');
  ctx.body = createReadStream(join(root, bytes ? file : 'empty.txt'), { start });
  ctx.length = bytes.length;
  ctx.status = status;
  for (const [name, value] of Object.entries(headers)) {
    if (value !== undefined) ctx.set(name, value);
  }
}

class FileWithUrl extends LocalFile {
  async url() {
    return LOCATION;
  }
}

function sourceFor(ctx) {
  const { file, status } = answerTo(ctx);
  return status === 302 ? new FileWithUrl(file, { root }) : new LocalFile(file, { root });
}

const ROUTES = {
  'a DownloadResponse': (ctx) => void (ctx.body = new DownloadResponse(sourceFor(ctx))),
  'a bare source': (ctx) => void (ctx.body = sourceFor(ctx)),
};

const ours = () => [
  downloads({ filename: 'a.txt', etag: ETAG, cacheControl: 'private, max-age=60', serveMethod: 'redirect' }),
  xAccelRedirect({ mediaRoot: join(root, 'offloaded'), mediaUrl: '/protected' }),
];

const SIDES = {
  above: (theirs) => [...theirs, ...ours()],
  below: (theirs) => [...ours(), ...theirs],
};

/** Serves `route` under the middleware that `make` gives, in the order that `arrange` gives. */
async function serveWith(t, Koa, make, arrange, route) {
  const app = new Koa();
  const errors = [];
  const reports = [];
  app.on('error', (error) => {
    if (error.status !== 404) errors.push(error.message);
  });
  const theirs = make(app, (value) => reports.push(value));
  for (const middleware of [...arrange(theirs), route]) app.use(middleware);
  const { url } = await listen(t, app.callback());

  function ask(name) {
    const { method, ask } = ANSWERS[name];
    const headers = { 'accept-encoding': 'gzip', origin: 'http://localhost', ...ask };
    return request(`${url}/files/a?answer=${encodeURIComponent(name)}`, {
      method,
      headers,
      signal: AbortSignal.timeout(30_000),
    });
  }
  return { ask, errors, reports };
}

/** How a response differs from the answer of that name. */
function faultsOf(name, response) {
  const { status, headers, content } = ANSWERS[name];
  const faults = [];
  const compare = (what, actual, expected) => {
    if (!isDeepStrictEqual(actual, expected)) faults.push(`${name}: ${what} is ${actual}, not ${expected}`);
  };
  compare('complete', response.complete, true);
  compare('the status', response.status, status);
  for (const [header, value] of Object.entries(headers)) compare(header, response.headers[header], value);
  if (content !== undefined && response.complete) {
    const isCompressed = response.headers['content-encoding'] === 'gzip' && response.body.length > 0;
    const body = isCompressed ? gunzipSync(response.body) : response.body;
    compare('the hash of the content', hashOf(body), hashOf(content));
  }
  return faults;
}

async function faultsAt(app, names) {
  const faults = {};
  for (const name of names) {
    const found = await app.ask(name).then(
      (response) => faultsOf(name, response),
      (error) => [`${name}: ${error.message}`],
    );
    if (found.length > 0) faults[name] = found;
  }
  return faults;
}

for (const [koa, Koa] of KOAS) {
  for (const [name, make] of Object.entries(MIDDLEWARE)) {
    const skipped = ORACLE_FAILS[name] ?? [];
    const required = Object.keys(ANSWERS).filter((answer) => !skipped.includes(answer));

    test.serial(`${koa}, ${name}: the oracle fails only where it is known to`, async (t) => {
      const app = await serveWith(t, Koa, make, (theirs) => theirs, oracle);
      const faults = await faultsAt(app, Object.keys(ANSWERS));
      t.deepEqual(Object.keys(faults).sort(), skipped.toSorted(), Object.values(faults).flat().join('\n'));
    });

    for (const [side, arrange] of Object.entries(SIDES)) {
      if (name === ONLY_ABOVE && side === 'below') continue;
      test.serial(`${koa}, ${name} ${side} us: our answers work where the oracle's do`, async (t) => {
        // This counter puts its own stream in the download's place, so Node sends every file through it.
        const isSentByNode = name === 'a byte counter' && side === 'below';
        const answers = required.filter(
          (answer) => !(isSentByNode && ['offload', 'redirect'].includes(answer)),
        );
        for (const [body, route] of Object.entries(ROUTES)) {
          const app = await serveWith(t, Koa, make, arrange, route);
          t.deepEqual(Object.values(await faultsAt(app, answers)).flat(), [], body);
          t.deepEqual(app.errors, [], body);
        }
      });
    }
  }

  const route = ROUTES['a DownloadResponse'];

  test.serial(`${koa}, ${ONLY_ABOVE} below us: the error says where to mount it`, async (t) => {
    const app = await serveWith(t, Koa, MIDDLEWARE[ONLY_ABOVE], SIDES.below, route);
    t.like(await app.ask('small'), { status: 500, text: 'Internal Server Error' });
    t.is(app.errors.length, 1);
    t.regex(app.errors[0], /mount middleware that reads the body before that/);
  });

  for (const [side, arrange] of Object.entries(SIDES)) {
    for (const [name, make] of Object.entries(LOGGERS)) {
      test.serial(`${koa}, ${name} ${side} us: it logs the status that the client gets`, async (t) => {
        const app = await serveWith(t, Koa, make, arrange, route);
        for (const [answer, { status }] of Object.entries(ANSWERS)) {
          await app.ask(answer);
          await until(() => app.reports.length > 0);
          t.deepEqual(app.reports.splice(0), [status], answer);
        }
      });
    }

    test.serial(`${koa}, a byte counter ${side} us: it counts the bytes that the client gets`, async (t) => {
      const app = await serveWith(t, Koa, byteCounter, arrange, route);
      // Above us, a small file is a Buffer, which a counter of streams passes by.
      const streamed = side === 'above' ? ['large', '206'] : ['small', 'large', '206'];
      for (const answer of streamed) {
        await app.ask(answer);
        t.deepEqual(app.reports.splice(0), [ANSWERS[answer].content.length], answer);
      }
    });
  }
}
