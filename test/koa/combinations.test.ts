// Any combination of host, source, middleware, request body, interference and disconnect keeps five invariants: the
// process lives, a complete 2xx has the right bytes, a denial has none of them, there is one outcome, and nothing stays
// open.
import assert from 'node:assert/strict';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createGunzip, gunzipSync } from 'node:zlib';
import cors from '@koa/cors';
import etag from '@koa/etag';
import test from 'ava';
import fc from 'fast-check';
import compress from 'koa-compress';
import {
  downloads,
  downloadView,
  HttpFile,
  interceptDownloads,
  LocalFile,
  VirtualFile,
  xAccelRedirect,
  ZipFile,
} from '../../lib/index.js';
import { afterwards, KOAS } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { descriptorsIn, folder, noise, plainFile } from '../helpers/files.js';
import { hostApp, HOSTS } from '../helpers/hosts.js';
import { origin, sendBytes } from '../helpers/origin.js';
import { BODY_CHANGES, DENIALS, LATE_DENIALS, pipeThrough } from '../helpers/denials.js';
import { forAll } from '../helpers/property.js';

const LARGE = Buffer.from(noise(400_000).toString('hex'));
const SMALL = LARGE.subarray(0, 3000);

const MIDDLEWARE = {
  downloads: () => downloads(),
  interceptor: () => interceptDownloads(() => nextTurn()),
  compress: () => compress({ br: false }),
  etag: () => etag(),
  cors: () => cors(),
  'error handler': () => (ctx, next) =>
    next().catch(() => Object.assign(ctx, { status: 503, body: 'Sorry' })),
};

const BODY_USES = {
  'no body': undefined,
  ignored: () => {},
  read: (ctx) => buffer(ctx.req),
  async abandoned(ctx) {
    for await (const chunk of ctx.req) return chunk;
  },
  'a failed pipeline': (ctx) =>
    pipeline(ctx.req, createGunzip(), new Writable({ write: (_chunk, _encoding, done) => done() })).catch(
      () => {},
    ),
};

const TEASER = 'A teaser. '.repeat(5);

/** Each gives a body that takes the download's place, and the bytes that it stands for. */
const REPLACEMENTS = {
  text: [() => TEASER, TEASER],
  bytes: [() => Buffer.from(TEASER), TEASER],
  JSON: [() => ({ teaser: TEASER }), `{"teaser":"${TEASER}"}`],
  stream: [() => Readable.from([Buffer.from(TEASER)]), TEASER],
};

const replaceBody = (make) =>
  afterwards((ctx) => {
    ctx.remove('Content-Encoding');
    ctx.body = make();
  });

const invert = (bytes) => Buffer.from(bytes).map((byte) => ~byte);
const inverter = pipeThrough(() => ({ transform: (chunk, _encoding, done) => done(null, invert(chunk)) }));

/** Puts middleware into the chain, and says what the client is then to get instead of the file's `bytes`. */
function interfere(chain, { kind, how, position, after }, { bytes, root }) {
  if (kind === 'denial') chain.splice(position, 0, DENIALS[how].middleware, BODY_CHANGES[after]);
  if (kind === 'late denial') chain.splice(position, 0, LATE_DENIALS[how]);
  if (kind === 'replacement') {
    const [make, text] = REPLACEMENTS[how];
    chain.splice(position, 0, replaceBody(make));
    return { bytes: Buffer.from(text), status: 200 };
  }
  if (kind === 'transform') {
    chain.splice(position, 0, xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected' }));
    chain.push(inverter);
    return { bytes: bytes && invert(bytes) };
  }
  return kind === 'none' ? { bytes, mayRedirect: true } : { isDenied: true };
}

/** Each source gives the file and its bytes. `opened` counts what it holds open. */
function sourcesOf(root, url, opened) {
  async function* generate(isFailing) {
    opened.count++;
    try {
      for (let at = 0; at < LARGE.length; at += 50_000) yield LARGE.subarray(at, at + 50_000);
      if (isFailing) throw new Error('boom');
    } finally {
      opened.count--;
    }
  }
  const stream = () => (opened.count++, Readable.from([LARGE]).once('close', () => opened.count--));
  const name = 'a.txt';
  return {
    small: [() => new LocalFile('small.txt', { root }), SMALL],
    large: [() => new LocalFile('large.txt', { root }), LARGE],
    missing: [() => new LocalFile('none', { root })],
    generator: [() => new VirtualFile(() => generate(false), { name }), LARGE],
    failing: [() => new VirtualFile(() => generate(true), { name })],
    stream: [() => new VirtualFile(stream(), { name }), LARGE],
    custom: [() => plainFile(LARGE, { seekable: false, open: async () => stream() }), LARGE],
    linked: [() => plainFile(LARGE, { url: async () => '/elsewhere' }), LARGE],
    remote: [() => new HttpFile(`${url}/a.txt`), LARGE],
    zip: [() => new ZipFile([new LocalFile('large.txt', { root }), new HttpFile(`${url}/a.txt`)])],
  };
}

function assertDenied({ complete, status, headers, body }) {
  assert(!complete || status >= 400, 'a denied request succeeded');
  assert(body.length < 100, 'a denial has bytes of the file');
  if (complete) assert.equal(headers['content-disposition'], undefined);
}

function assertRightBytes({ status, headers, body }, expected) {
  if (expected.status) assert.equal(status, expected.status);
  assert.equal('content-range' in headers, status === 206, 'the status and Content-Range disagree');
  const decoded = headers['content-encoding'] ? gunzipSync(body) : body;
  assert(expected.bytes?.subarray(status === 206 ? 100 : 0).equals(decoded), 'wrong bytes');
}

test('every combination keeps the invariants', async (t) => {
  const root = await folder(t, { 'small.txt': SMALL, 'large.txt': LARGE });
  const upstream = await origin(t, (request, response) => sendBytes(request, response, LARGE));
  const opened = { count: 0 };
  const sources = sourcesOf(root, upstream.url, opened);
  sources.zip.push(await buffer(await sources.zip[0]().open()));
  const oneOf = (choices) => fc.constantFrom(...Object.keys(choices));
  const interference = (kind, choices) =>
    fc.record({ kind: fc.constant(kind), position: fc.nat(4), ...choices });
  const combination = fc.record({
    host: oneOf(HOSTS),
    koa: fc.nat(1),
    source: oneOf(sources),
    order: fc.shuffledSubarray(Object.keys(MIDDLEWARE), { maxLength: 4 }),
    bodyUse: oneOf(BODY_USES),
    range: fc.boolean(),
    interference: fc.oneof(
      { weight: 2, arbitrary: interference('none') },
      { weight: 3, arbitrary: interference('denial', { how: oneOf(DENIALS), after: oneOf(BODY_CHANGES) }) },
      interference('late denial', { how: oneOf(LATE_DENIALS) }),
      interference('transform'),
      interference('replacement', { how: oneOf(REPLACEMENTS) }),
    ),
    leave: fc.constantFrom(undefined, undefined, 'at once', 'after the headers', 'after some bytes'),
  });
  const results = new Set();

  async function check({ host, koa, source, order, bodyUse, range, interference, leave }) {
    const [make, bytes] = sources[source];
    const cleanUps = [];
    const counts = { entered: 0, returned: 0, begun: 0 };
    const chain = order.map((name) => MIDDLEWARE[name]());
    const expected = interfere(chain, interference, { bytes, root });
    const { ask, outcomes } = await hostApp(
      { teardown: (cleanUp) => cleanUps.push(cleanUp) },
      host,
      KOAS[koa][1],
      (_ctx, next) => (counts.entered++, next().finally(() => counts.returned++)),
      ...chain,
      downloadView(async (ctx) => (await BODY_USES[bodyUse]?.(ctx), counts.begun++, make())),
    );
    const upload = BODY_USES[bodyUse] && { method: 'POST', body: noise(40_000) };
    const headers = {
      'accept-encoding': 'gzip',
      origin: 'http://localhost',
      ...(range && { range: 'bytes=100-' }),
    };
    const response = await ask({ path: '/', headers, leave, ...upload });

    if (expected.isDenied) assertDenied(response);
    else if (response.complete && response.status < 300) assertRightBytes(response, expected);
    else if (response.status === 302) {
      assert(expected.mayRedirect && response.headers.location, 'a wrong redirect');
    } else assert(leave || !bytes, `a healthy download ended with ${response.status}`);
    // The request of a client that has left may arrive at any time, so both must hold at one moment.
    const isAnswered = () => counts.returned === counts.entered && outcomes.length >= counts.begun;
    await until(() => isAnswered() && opened.count + upstream.open + descriptorsIn(root) === 0);
    assert.equal(outcomes.length, counts.begun);
    for (const { result } of outcomes) results.add(result);
    for (const cleanUp of cleanUps) cleanUp();
  }

  await forAll(t, [combination], check, 900);
  t.deepEqual([...results].sort(), ['aborted', 'completed', 'failed', 'partial', 'redirected', 'skipped']);
});
