// How many entries of an archive are looked up and read at once.
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { mock } from 'node:test';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { downloadView, HttpFile, LocalFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { abandon, until } from '../../helpers/client.js';
import { folder, hashOf, noise, plainFile } from '../../helpers/files.js';
import { origin, sendBytes } from '../../helpers/origin.js';
import { testWith } from '../../helpers/programs.js';
import { unzipped } from '../../helpers/zip.js';

const testUnzip = testWith('unzip', 'python3');
const serveZip = (t, entries, options) =>
  serve(
    t,
    downloadView(() => new ZipFile(entries, options)),
  );

/**
 * An origin that notes how many GETs were in flight. It answers none until `least` have been, so a slow machine cannot
 * lower the count. Its pause only gives requests beyond the limit time to show. `refuse` may turn one down.
 */
async function slowOrigin(t, size, least, refuse = () => false) {
  const state = { now: 0, peak: 0 };
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  const source = await origin(t, async (request, response) => {
    if (request.method === 'GET') {
      state.peak = Math.max(state.peak, ++state.now);
      const isRefused = refuse(state.now);
      if (state.now >= least) open();
      if (!isRefused) await gate.then(() => sleep(30));
      state.now--;
      if (isRefused) return response.writeHead(503).end();
    }
    sendBytes(request, response, noise(size, request.url));
  });
  return {
    source,
    state,
    files: (length) => Array.from({ length }, (_, at) => new HttpFile(`${source.url}/${at}`)),
  };
}

for (const [what, size, concurrency, [least, most]] of [
  ['small remote entries', 1000, undefined, [5, 16]],
  ['concurrency: 1', 1000, 1, [1, 1]],
  ['concurrency: 4', 1000, 4, [2, 4]],
  ['large remote entries', 1_100_000, undefined, [1, 1]],
  ['entries that fill the memory budget', 1_000_000, 64, [2, 9]],
]) {
  test.serial(`read-ahead with ${what}`, async (t) => {
    const { source, state, files } = await slowOrigin(t, size, least);
    t.true((await (await serveZip(t, files(20), { concurrency })).get()).complete);
    t.true(state.peak >= least && state.peak <= most, `${state.peak} at once`);
    t.is(source.requests.filter(({ method }) => method === 'GET').length, 20);
  });
}

for (const [what, size, concurrency, expected] of [
  ['small files on disk', 1000, undefined, 16],
  ['small files on disk and concurrency: 1', 1000, 1, 1],
  ['small files on disk and concurrency: 4', 1000, 4, 4],
  ['larger files on disk', 70_000, undefined, 1],
]) {
  test.serial(`read-ahead with ${what}`, async (t) => {
    const files = Array.from({ length: 40 }, (_, at) => [`${at}.bin`, noise(size, at)]);
    const top = await folder(t, Object.fromEntries(files));
    const archive = await ZipFile.fromFolder(top, { concurrency }).open();
    const { open } = fs;
    let opening = 0;
    let peak = 0;
    mock.method(fs, 'open', (path, flags, done) => {
      peak = Math.max(peak, ++opening);
      open(path, flags, (error, fd) => {
        opening--;
        done(error, fd);
      });
    });
    t.teardown(() => mock.restoreAll());
    const bytes = await buffer(archive);
    t.is(peak, expected);
    t.true(files.every(([, content]) => bytes.includes(content.subarray(0, 1000))));
  });
}

test('small files on disk share chunks, but do not wait for an entry from another source', async (t) => {
  const files = Array.from({ length: 40 }, (_, at) => [`${at}.bin`, noise(1000, at)]);
  const root = await folder(t, Object.fromEntries(files));
  const stalled = plainFile(noise(10), { open: () => new Promise(() => {}) });
  const archive = await new ZipFile([
    ...files.map(([name]) => new LocalFile(name, { root })),
    stalled,
  ]).open();
  t.teardown(() => archive.destroy());
  const chunks = [];
  archive.on('data', (chunk) => chunks.push(chunk));
  await until(() => files.every(([, content]) => Buffer.concat(chunks).includes(content)));
  t.true(chunks.length < 5, `${chunks.length} chunks`);
});

testUnzip('an origin that refuses parallel requests still gives the whole archive', async (t) => {
  const { files } = await slowOrigin(t, 1000, 2, (inFlight) => inFlight > 1);
  const entries = await unzipped(t, (await (await serveZip(t, files(20))).get()).body);
  t.deepEqual(
    entries,
    entries.map((_, at) => [String(at), hashOf(noise(1000, `/${at}`))]),
  );
  t.is(entries.length, 20);
});

test('entries that were opened ahead are closed when the client leaves', async (t) => {
  const files = Array.from({ length: 30 }, (_, at) => plainFile(noise(3_000_000, at)));
  const app = await serveZip(t, files, { concurrency: 6 });
  await abandon(app.url);
  await until(
    () => app.outcomes.length > 0 && files.every(({ opened }) => opened.every((stream) => stream.destroyed)),
  );
  t.deepEqual([files[3].opened.length, files[29].opened.length], [1, 0]);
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

for (const [concurrency, refusesHead] of [
  [1, false],
  [1, true],
  [3, false],
]) {
  const where = refusesHead ? 'an origin without HEAD' : 'an origin';
  test(`concurrency: ${concurrency} limits all requests to ${where}, in a resume too`, async (t) => {
    let inFlight = 0;
    let refused = 0;
    const source = await origin(t, async (request, response) => {
      const isTooMany = ++inFlight > concurrency;
      // The pause only gives requests beyond the limit time to show.
      await sleep(5);
      inFlight--;
      if (isTooMany) response.writeHead(429).end();
      else if (refusesHead && request.method === 'HEAD') response.writeHead(405).end();
      else sendBytes(request, response, noise(1000, request.url));
      if (isTooMany) refused++;
    });
    const files = Array.from({ length: 8 }, (_, at) => new HttpFile(`${source.url}/${at}`));
    const app = await serveZip(t, files, { concurrency });
    t.like(await app.get('/', { range: 'bytes=4000-' }), { status: 206, complete: true });
    t.like(await app.get(), { status: 200, complete: true });
    t.is(refused, 0);
  });
}
