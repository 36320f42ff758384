import test from 'ava';
import { plan } from '../../lib/response/plan.js';
import {
  originWouldAnswerWrongly,
  proxyWouldAnswer412,
  proxyWouldMissAChange,
} from '../../lib/response/who-answers.js';
import { NO_OPTIONS, resolveOptions } from '../../lib/response/resolve-options.js';

const NOW = Date.UTC(2025, 0);
const DATE = new Date('2024-05-06T07:08:09Z');
const INFO = { size: 10, etag: '"v1"', lastModified: DATE };
const URL_ONLY = { hasUrl: true };
const offloadTo = (validation = 'app') => ({
  headers: { 'X-Accel-Redirect': '/p/a' },
  handOff: {},
  validation,
});
const NGINX = offloadTo('app-if-tagged');

for (const [name, { options = {}, file, offload, ...request }, expected] of [
  ['GET', {}, { kind: 'content', status: 200, ranges: undefined, headers: { 'Accept-Ranges': 'bytes' } }],
  ['HEAD', { method: 'HEAD', headers: { range: 'bytes=1-' } }, { kind: 'head', status: 200, length: 10 }],
  ['one range', { headers: { range: 'bytes=-3' } }, { status: 206, ranges: [{ start: 7, end: 9 }] }],
  ['two ranges', { headers: { range: 'bytes=0-0,5-5' } }, { status: 206, ranges: { length: 2 } }],
  [
    'two ranges, encoded',
    { headers: { range: 'bytes=0-0,5-5' }, options: { encoding: 'gzip' } },
    { status: 200 },
  ],
  ['a range past the end', { headers: { range: 'bytes=10-' } }, { kind: 'empty', status: 416 }],
  ['a range on POST', { method: 'POST', headers: { range: 'bytes=1-' } }, { status: 200 }],
  ['a range of a stream', { headers: { range: 'bytes=1-' }, file: { isSeekable: false } }, { status: 200 }],
  ['a stale If-Range', { headers: { range: 'bytes=1-', 'if-range': '"v0"' } }, { status: 200 }],
  ['If-None-Match', { headers: { 'if-none-match': 'W/"v1"' } }, { kind: 'empty', status: 304 }],
  ['If-None-Match on POST', { method: 'POST', headers: { 'if-none-match': '*' } }, { status: 412 }],
  ['If-Match', { headers: { 'if-match': '"v0"' } }, { status: 412, headers: { ETag: undefined } }],
  ['If-Modified-Since', { headers: { 'if-modified-since': DATE.toUTCString() } }, { status: 304 }],
  [
    'If-Modified-Since with a placeholder date',
    {
      headers: { 'if-modified-since': DATE.toUTCString() },
      file: { info: { lastModified: new Date(1000) } },
    },
    { status: 200 },
  ],
  [
    'status 201',
    { status: 201, headers: { 'if-none-match': '*' }, file: URL_ONLY },
    { kind: 'content', status: 201 },
  ],
  [
    'a future date',
    { options: { lastModified: new Date(2 * NOW) } },
    { headers: { 'Last-Modified': new Date(NOW).toUTCString() } },
  ],
  ['a URL', { file: URL_ONLY }, { kind: 'redirect', status: 302, url: { expiresIn: 300 } }],
  ['a URL and HEAD', { file: URL_ONLY, method: 'HEAD' }, { kind: 'head' }],
  ['a URL and a path', { file: { hasUrl: true, hasPath: true } }, { kind: 'content' }],
  ['a URL and a rate', { file: URL_ONLY, options: { limitRate: 1 } }, { kind: 'content' }],
  ['a URL and a fresh cache', { file: URL_ONLY, headers: { 'if-none-match': '"v1"' } }, { status: 304 }],
  [
    'a URL and a stale resume',
    { file: URL_ONLY, headers: { range: 'bytes=1-', 'if-range': '"v0"' } },
    { status: 200 },
  ],
  ['an offload', { offload: offloadTo() }, { kind: 'offload', headers: { ETag: '"v1"' } }],
  [
    'an offload and a fresh cache',
    { offload: offloadTo(), headers: { 'if-none-match': '"v1"' } },
    { status: 304 },
  ],
  [
    'nginx and a fresh cache',
    { offload: NGINX, headers: { 'if-none-match': '"v1"' } },
    { kind: 'offload', headers: { ETag: undefined } },
  ],
  [
    "nginx and the app's ETag",
    { offload: NGINX, options: { etag: 'a' }, headers: { 'if-none-match': '"a"' } },
    { status: 304 },
  ],
  [
    'nginx and a rate',
    { offload: NGINX, options: { limitRate: 7 } },
    { offloadHeaders: { 'X-Accel-Limit-Rate': '7' } },
  ],
]) {
  test(`the plan for ${name}`, (t) => {
    const planned = plan(
      { method: 'GET', headers: {}, status: 200, now: NOW, ...request },
      resolveOptions(options, () => undefined, NO_OPTIONS, NO_OPTIONS),
      { name: 'a.pdf', info: INFO, isSeekable: true, hasPath: false, hasUrl: false, ...file },
      offload,
    );
    t.like(planned, expected);
  });
}

for (const [headers, theirs, expected] of [
  [{}, INFO, false],
  [{ 'if-match': '"ours"' }, INFO, true],
  [{ 'if-match': '"v1"' }, INFO, false],
  [{ 'if-none-match': '"ours"' }, INFO, true],
  [{ 'if-match': '"ours"' }, 'hidden', true],
  [{ 'if-none-match': '"theirs"' }, 'hidden', false],
  [{ 'if-none-match': '"theirs"' }, 'unreliable', true],
  [{ range: 'bytes=1-' }, 'unreliable', false],
]) {
  test(`${JSON.stringify([headers, theirs])} is answered ${expected ? 'locally' : 'by the other server'}`, (t) => {
    const askProxy = { hidden: proxyWouldAnswer412, unreliable: proxyWouldMissAChange }[theirs];
    t.is(
      askProxy
        ? askProxy(headers)
        : originWouldAnswerWrongly({ method: 'GET', headers }, { etag: '"ours"' }, theirs),
      expected,
    );
  });
}
