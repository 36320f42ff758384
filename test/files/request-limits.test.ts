// How much one download may ask of its sources.
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { upstreamFailed } from '../../lib/files/remote/origin-request.js';
import { ResumingReader } from '../../lib/files/remote/resuming-reader.js';
import { downloadView, HttpFile, xAccelRedirect, ZipFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';

const HELLO = Buffer.from('hello');

test('five redirects of an origin are followed, and a sixth is 502', async (t) => {
  const source = await origin(t, (request, response) => {
    const left = Number(request.url.slice(1));
    if (left === 0) sendBytes(request, response, HELLO);
    else response.writeHead(302, { location: `/${left - 1}` }).end();
  });
  const app = await serve(
    t,
    downloadView((ctx) => new HttpFile(source.url + ctx.path)),
  );
  t.like(await app.get('/5'), { status: 200, text: 'hello' });
  t.is((await app.get('/6')).status, 502);
});

test('the count of reconnections starts again after 64 MiB', async (t) => {
  const chunk = Buffer.alloc(64 * 1024 * 1024 + 1);
  function dropsAfterOneChunk() {
    const chunks = [chunk];
    return { read: async () => chunks.pop() ?? Promise.reject(upstreamFailed('failed')), close() {} };
  }
  const range = { start: 0, end: 10 * chunk.length - 1 };
  const reader = new ResumingReader(dropsAfterOneChunk(), range, async () => dropsAfterOneChunk(), undefined);
  t.teardown(() => reader.close());
  for (let count = 0; count < 10; count++) t.is((await reader.read()).length, chunk.length);
});

test('32 entries of a ZIP are looked up at once', async (t) => {
  let waiting = 0;
  let most = 0;
  async function stat() {
    most = Math.max(most, ++waiting);
    await nextTurn();
    waiting--;
    return { size: 1 };
  }
  const entries = Array.from({ length: 100 }, () => plainFile('a', { stat }));
  const app = await serve(
    t,
    downloadView(() => new ZipFile(entries)),
  );
  t.like(await app.get(), { status: 200, complete: true });
  t.is(most, 32);
});

test('a remote target of more than 8,192 characters is not offloaded', async (t) => {
  const source = await origin(t, (request, response) => sendBytes(request, response, HELLO));
  const urlFor = (length) => `${source.url}/a?`.padEnd(length - '/_remote?'.length, 'x');
  const app = await serve(
    t,
    xAccelRedirect({ remote: { origins: [source.url] } }),
    downloadView((ctx) => new HttpFile(urlFor(Number(ctx.querystring)))),
  );
  t.is((await app.get('/?8192')).headers['x-accel-redirect'].length, 8192);
  t.like(await app.get('/?8193'), { text: 'hello', headers: { 'x-accel-redirect': undefined } });
});
