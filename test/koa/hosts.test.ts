// What a download must do on every host.
import test from 'ava';
import { downloadView, LocalFile, VirtualFile, xAccelRedirect } from '../../lib/index.js';
import { KOAS } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise, plainFile } from '../helpers/files.js';
import { hostApp, HOSTS } from '../helpers/hosts.js';

const [SMALL, LARGE, NONE] = [noise(5), noise(3_000_000), Buffer.alloc(0)];
const ROWS = Array.from({ length: 20_000 }, (_, at) => `row ${at}\n`);

function* failAfter(...chunks) {
  yield* chunks;
  throw new Error('boom');
}

const SOURCES = {
  generated: () => new VirtualFile(() => ROWS, { name: 'a.csv' }),
  redirect: () => plainFile('', { url: async () => 'https://cdn.example.com/a' }),
  offload: () => plainFile('', { path: '/srv/a b' }),
  early: () => new VirtualFile(() => failAfter(), { name: 'a' }),
  late: () => new VirtualFile(() => failAfter(LARGE), { name: 'a' }),
  'late-sized': () => new VirtualFile(() => failAfter(SMALL), { name: 'a', size: 99 }),
};

const text = (content) => Buffer.from(content);

// The request, the response and the outcome.
const CASES = {
  'a small file': [{ path: '/small' }, { status: 200, body: SMALL }, { result: 'completed', bytesSent: 5 }],
  'an empty file': [{ path: '/empty' }, { status: 200, body: NONE }, { result: 'completed' }],
  'a large file': [{ path: '/large' }, { status: 200, body: LARGE }, { result: 'completed', bytesSent: 3e6 }],
  'generated rows': [
    { path: '/generated' },
    { status: 200, body: text(ROWS.join('')) },
    { result: 'completed' },
  ],
  'a range': [
    { path: '/large', headers: { range: 'bytes=10-199999' } },
    {
      status: 206,
      body: LARGE.subarray(10, 200_000),
      headers: { 'content-range': 'bytes 10-199999/3000000' },
    },
    { result: 'partial', size: 3e6, ranges: [{ start: 10, end: 199_999 }] },
  ],
  HEAD: [
    { path: '/large', method: 'HEAD' },
    {
      status: 200,
      body: NONE,
      headers: { 'content-length': '3000000', 'content-disposition': 'attachment; filename="large"' },
    },
    { result: 'skipped' },
  ],
  304: [
    { path: '/small', headers: { 'if-none-match': '*' } },
    { status: 304, body: NONE },
    { result: 'skipped' },
  ],
  'a missing file': [{ path: '/none' }, { status: 404, body: text('Not Found') }, { result: 'failed' }],
  'HEAD of a missing file': [{ path: '/none', method: 'HEAD' }, { status: 404 }, { result: 'failed' }],
  'a redirect': [
    { path: '/redirect' },
    { status: 302, body: NONE, headers: { location: 'https://cdn.example.com/a' } },
    { result: 'redirected' },
  ],
  'an offload': [
    { path: '/offload' },
    { status: 200, body: NONE, headers: { 'x-accel-redirect': '/p/a%20b' } },
    { result: 'offloaded' },
  ],
  'a failure before the first byte': [{ path: '/early' }, { status: 500 }, { result: 'failed' }],
  'a failure after the first byte': [{ path: '/late' }, undefined, { result: 'failed' }],
  'a failure short of the declared size': [{ path: '/late-sized' }, undefined, { result: 'failed' }],
};

for (const host in HOSTS) {
  for (const [koa, Koa] of KOAS) {
    for (const [name, [request, expected, outcome]] of Object.entries(CASES)) {
      test(`${host}, ${koa}: ${name}`, async (t) => {
        const root = await folder(t, { small: SMALL, large: LARGE, empty: '' });
        const { ask, outcomes, errors } = await hostApp(
          t,
          host,
          Koa,
          xAccelRedirect({ mediaRoot: '/srv', mediaUrl: '/p', checkFile: false }),
          downloadView(({ path }) => SOURCES[path.slice(1)]?.() ?? new LocalFile(path.slice(1), { root })),
        );
        const response = await ask(request);
        if (expected) {
          const { body = response.body, ...rest } = expected;
          t.like(response, { complete: true, ...rest });
          t.true(response.body.equals(body));
        } else {
          // A Lambda adapter has not sent anything yet, and may still answer with an error status.
          t.true(!response.complete || response.status === 500);
        }
        await until(() => outcomes.length > 0);
        t.like(outcomes, [outcome]);
        t.deepEqual([outcomes.length, errors.length], [1, outcome.result === 'failed' ? 1 : 0]);
      });
    }
  }
}
