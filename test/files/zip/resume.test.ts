import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import test from 'ava';
import fc from 'fast-check';
import { downloadView, HttpFile, VirtualFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { abandon, begin, finish, until } from '../../helpers/client.js';
import { folder, noise, plainFile } from '../../helpers/files.js';
import { nginxWith } from '../../helpers/front.js';
import { origin, sendBytes } from '../../helpers/origin.js';
import { testWith } from '../../helpers/programs.js';
import { forAll } from '../../helpers/property.js';

/** Serves `/<size>/<seed>`. The query changes a file's identity, and so makes the checksum cache cold. */
async function store(t, before = () => {}) {
  const source = await origin(t, async (request, response) => {
    const [, size, seed] = request.url.split(/[/?]/);
    if (request.method === 'GET') await before(request);
    sendBytes(request, response, noise(Number(size), seed));
  });
  const reads = () => source.requests.splice(0).filter(({ method }) => method === 'GET').length;
  const entries = (count, size, query = randomUUID()) =>
    Array.from({ length: count }, (_, at) => new HttpFile(`${source.url}/${size}/${at}?${query}`));
  return { source, reads, entries };
}

const bytesOf = async (zip, range) => buffer(await zip.open({ range }));
const serveZip = (t, make, options) =>
  serve(
    t,
    downloadView(() => new ZipFile(make(), options)),
  );
const fromTenth = (whole) => Math.floor(whole.length * 0.9);

test('any range equals that slice: cold, warm, with given checksums and on a second instance', async (t) => {
  const { source } = await store(t);
  const size = fc.oneof(fc.nat(40), fc.constantFrom(65_534, 65_535, 65_536, 131_070, 140_000));
  const kind = fc.constantFrom('remote', 'remote', 'seekable', 'stream', 'unsized', 'folder');
  const specs = fc.array(fc.record({ size, kind, isGiven: fc.boolean() }), { maxLength: 4 });
  // Most mistakes would be near the edge of a record or of a block.
  const point = fc.tuple(fc.nat(), fc.boolean(), fc.integer({ min: -70, max: 70 }));

  await forAll(
    t,
    [specs, point, point, fc.constantFrom(undefined, 1, 3)],
    async (list, a, b, concurrency) => {
      const instance = (query = randomUUID()) =>
        new ZipFile(
          list.map(({ size, kind, isGiven }, at) => {
            if (kind === 'folder') return { name: `${at}/` };
            const content = noise(size, at);
            const file =
              kind === 'remote'
                ? new HttpFile(`${source.url}/${size}/${at}?${query}`)
                : plainFile(content, {
                    seekable: kind === 'seekable',
                    info: kind === 'unsized' && { size: undefined },
                  });
            return { file, crc32: isGiven ? crc32(content) : undefined };
          }),
          { concurrency },
        );
      const first = instance();
      const whole = await bytesOf(first);
      const edges = [
        0,
        ...[...whole.toString('latin1').matchAll(/PK[\x01-\x07]|\x00\xff\xff\x00\x00/g)].flatMap(
          ({ index }) => [index, index + 65_540],
        ),
      ];
      const offsetOf = ([n, isNearEdge, delta]) =>
        Math.abs(isNearEdge ? edges[n % edges.length] + delta : n) % whole.length;
      const [start, end] = [a, b].map(offsetOf).sort((x, y) => x - y);
      const second = instance();
      assert.deepEqual(await second.stat(), await first.stat());
      assert.equal((await first.stat()).size ?? whole.length, whole.length);
      for (const zip of [first, second, second]) {
        assert((await bytesOf(zip, { start, end })).equals(whole.subarray(start, end + 1)));
      }
    },
    250,
  );
});

test('a resume at 90% reads at most 12 of 100 entries if their checksums are known', async (t) => {
  const { reads, entries } = await store(t);
  const withSums = () => entries(100, 3000).map((file, at) => ({ file, crc32: crc32(noise(3000, at)) }));
  for (const make of [() => entries(100, 3000, 'warm'), withSums]) {
    const app = await serveZip(t, make);
    const { body } = await app.get();
    reads();
    t.true(
      (await app.get('/', { range: `bytes=${fromTenth(body)}-` })).body.equals(
        body.subarray(fromTenth(body)),
      ),
    );
    t.true(reads() <= 12);
  }
});

test('the end record, and ranges inside local headers, read no entry', async (t) => {
  const { reads, entries } = await store(t);
  const app = await serveZip(t, () => entries(20, 1000));
  for (const range of ['-22', '-1', '0-29', '0-0,1070-1070,2140-2140']) {
    t.is((await app.get('/', { range: `bytes=${range}` })).status, 206);
  }
  t.is(reads(), 0);
});

test('two files with one name and ETag do not share a checksum', async (t) => {
  const { source } = await store(t);
  for (const make of [
    (seed) => new HttpFile(`${source.url}/500/${seed}`, { name: 'a' }),
    (seed) => new VirtualFile(noise(500, seed), { name: 'a', etag: 'v1' }),
    (seed) => plainFile(noise(500, seed)),
  ]) {
    await bytesOf(new ZipFile([make(1)]));
    const tail = await bytesOf(new ZipFile([make(2)]), { start: 400, end: 600 });
    t.deepEqual(tail, (await bytesOf(new ZipFile([make(2)]))).subarray(400, 601));
  }
});

test('a cold resume sends its headers before any skipped entry has arrived', async (t) => {
  let gate;
  const { entries } = await store(t, ({ url }) => Number(url.split(/[/?]/)[2]) < 80 && gate);
  const app = await serveZip(t, () => entries(100, 3000));
  const { body } = await app.get();
  // The second range begins with the checksum of the first entry, so there is no byte to send yet.
  for (const start of [fromTenth(body), body.indexOf('PK\x01\x02') + 16]) {
    let open;
    gate = new Promise((resolve) => (open = resolve));
    const response = await begin(app.url, { headers: { range: `bytes=${start}-` } });
    open();
    t.true((await finish(response)).body.equals(body.subarray(start)));
  }
});

testWith('nginx')(
  'a cold resume from a slow origin completes behind a short proxy_read_timeout',
  async (t) => {
    let delay = 0;
    const { entries } = await store(t, ({ url }) => Number(url.split(/[/?]/)[2]) < 17 && sleep(delay));
    const app = await serveZip(t, () => entries(20, 50_000));
    const nginx = await nginxWith(t, `location / { proxy_pass ${app.url}; proxy_read_timeout 1500ms; }`);
    const { body, headers } = await nginx.get();
    delay = 2500;
    const rest = await nginx.get('/', { range: `bytes=${fromTenth(body)}-`, 'if-range': headers.etag });
    t.like(rest, { status: 206, complete: true });
    t.true(rest.body.equals(body.subarray(fromTenth(body))));
  },
);

test('an abandoned resume leaves no source open, and starts no more work', async (t) => {
  const { source, entries } = await store(
    t,
    ({ url }) => Number(url.split(/[/?]/)[2]) < 80 && new Promise(() => {}),
  );
  const app = await serveZip(t, () => entries(100, 30_000));
  await abandon(app.url, { headers: { range: 'bytes=2700000-' } });
  await until(() => app.outcomes.length === 1 && source.open === 0);
  t.like(app.outcomes, [{ result: 'aborted', status: 206 }]);
  // This request queues behind those that were on their way when the client left.
  await source.head('/1/99');
  await until(() => source.open === 0);
  const { length } = source.requests;
  // No event says that nothing more will come, so the test watches for a while.
  await sleep(300);
  t.deepEqual([source.requests.length, source.open, app.errors], [length, 0, []]);
});

test('a resume never has two generators open at once', async (t) => {
  let [open, peak] = [0, 0];
  async function* generate() {
    peak = Math.max(peak, ++open);
    try {
      yield await nextTurn('abc');
    } finally {
      open--;
    }
  }
  const zip = new ZipFile(
    Array.from({ length: 30 }, (_, at) => new VirtualFile(generate, { name: `${at}`, size: 3 })),
  );
  const whole = await bytesOf(zip);
  t.deepEqual(await bytesOf(zip, { start: 1500, end: whole.length - 1 }), whole.subarray(1500));
  t.is(peak, 1);
});

test('simultaneous resumes share one read of each skipped entry', async (t) => {
  const other = await store(t);
  const tail = (await bytesOf(new ZipFile(other.entries(24, 3000)))).subarray(-1300);

  // No entry arrives until all eight resumes have begun, so none of them can find a checksum in the cache.
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  const { reads, entries } = await store(t, () => gate);
  const app = await serveZip(t, () => entries(24, 3000, 'shared'));
  const resume = () => begin(app.url, { headers: { range: 'bytes=-1300' } });
  const responses = await Promise.all(Array.from({ length: 8 }, resume));
  open();
  for (const response of await Promise.all(responses.map(finish))) {
    t.like(response, { status: 206, complete: true });
    t.deepEqual(response.body, tail);
  }
  t.true(reads() <= 24);
});

testWith('aria2')('aria2c gets the archive over eight connections', async (t) => {
  const { entries } = await store(t);
  const whole = await bytesOf(new ZipFile(entries(40, 600_000)));
  const app = await serveZip(t, () => entries(40, 600_000, 'aria2'));
  const dir = await folder(t);
  await promisify(execFile)('aria2c', [
    '-q',
    '--no-conf',
    '-x8',
    '-s8',
    '-k1M',
    '-d',
    dir,
    '-o',
    'a.zip',
    app.url,
  ]);
  t.true((await readFile(join(dir, 'a.zip'))).equals(whole));
});
