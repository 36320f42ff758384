import { appendFile, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { downloadView, HttpFile, LocalFile, VirtualFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { until } from '../../helpers/client.js';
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
const named = (name, content = name) => new VirtualFile(content, { name });
const namesIn = async (t, app) => (await unzipped(t, (await app.get()).body)).map(([name]) => name);

test('a wrong crc32 never gives a complete archive', async (t) => {
  const content = noise(300_000);
  for (const [entry, compress] of [
    [{ file: plainFile(content), crc32: 1 }],
    [plainFile(content, { info: { crc32: 1 } })],
    [{ file: plainFile(content), crc32: 1 }, true],
    [{ file: new VirtualFile(() => [content], { name: 'a' }), crc32: 1 }],
    [{ file: plainFile(''), crc32: 1 }],
  ]) {
    const app = await serveZip(t, [entry], { compress });
    const { status, complete } = await app.get();
    t.true(status === 500 || !complete);
    t.like(app.errors, [{ code: 'WRONG_CHECKSUM' }]);
  }
});

test('compress shrinks only compressible entries, and gives up the length and ranges', async (t) => {
  const zeros = Buffer.alloc(1_000_000);
  const get = async (name) =>
    (await serveZip(t, [named(name, zeros)], { compress: true })).get('/', { range: 'bytes=5-' });
  const [csv, jpeg] = [await get('a.csv'), await get('a.jpg')];
  t.true(csv.body.length < 5000 && jpeg.body.length > zeros.length);
  t.like(csv, { status: 200, headers: { 'content-length': undefined, 'accept-ranges': 'none' } });
});

test('a checksum changes the format and the ETag, but a cached one changes neither', async (t) => {
  const source = await origin(t, (request, response) => sendBytes(request, response, noise(10, '/0')));
  const remote = () => new HttpFile(`${source.url}/0`);
  const describe = async (entry, zip = new ZipFile([entry])) => [
    await zip.stat(),
    await buffer(await zip.open()),
  ];
  const [cold, warm] = [await describe(remote()), await describe(remote())];
  const given = await describe({ file: remote(), crc32: crc32(noise(10, '/0')) });
  t.deepEqual(warm, cold);
  t.truthy(given[0].etag);
  t.truthy(cold[0].etag);
  t.not(given[0].etag, cold[0].etag);
  t.deepEqual([cold[1].readUInt16LE(8), given[1].readUInt16LE(8)], [8, 0]);
});

testUnzip('a missing entry is a 404 that names it, unless onMissing decides', async (t) => {
  const source = await origin(t, (_request, response) => response.writeHead(404).end());
  for (const file of [new LocalFile('/no/such/file'), new HttpFile(source.url, { size: 5 })]) {
    const entries = [{ file, name: 'gone.pdf' }, named('kept')];
    const strict = await serveZip(t, entries);
    t.like(await strict.get(), { status: 404, text: 'Not Found' });
    t.regex(strict.errors[0].message, /"gone\.pdf"/);
    t.deepEqual(await namesIn(t, await serveZip(t, entries, { onMissing() {} })), ['kept']);
    const onMissing = async (name) => named(`${name}.txt`);
    t.deepEqual(await namesIn(t, await serveZip(t, entries, { onMissing })), ['gone.pdf.txt', 'kept']);
  }
  const broken = plainFile('', { stat: () => Promise.reject(new Error('down')) });
  t.is((await (await serveZip(t, [broken], { onMissing() {} })).get()).status, 500);
});

testUnzip('entries may be listed lazily, and are then released too', async (t) => {
  const root = await folder(t);
  async function* list() {
    await writeFile(join(root, 'a'), 'a');
    yield new LocalFile('a', { root, temporary: true });
  }
  for (const entries of [list(), list, async () => list()]) {
    const app = await serveZip(t, entries);
    t.deepEqual(await readdir(root), []);
    t.deepEqual(await namesIn(t, app), ['a']);
    await until(() => app.outcomes.length > 0);
  }
  t.deepEqual(await readdir(root), []);
});

test('an endless or a wrong list is a clear error', async (t) => {
  let isClosed = false;
  async function* endless() {
    try {
      for (;;) yield { name: 'a/' };
    } finally {
      isClosed = true;
    }
  }
  await t.throwsAsync(new ZipFile(endless).stat(), { code: 'TOO_MANY_ENTRIES' });
  t.true(isClosed);
  await t.throwsAsync(new ZipFile(() => 'a.txt').stat(), { message: /"entries" must be a list/ });
  t.throws(() => new ZipFile([{ name: 'a.txt' }]), { message: /"entries\[0\]" must be .* a folder/ });
  t.throws(() => new ZipFile([{ file: plainFile(), mode: 'rwx' }]), { message: /"entries\[0\]\.mode"/ });
});

for (const size of [100, 200_000]) {
  testUnzip(`a file of ${size} bytes may grow before its turn, but not be rewritten`, async (t) => {
    const path = join(await folder(t), 'log');
    const content = noise(size);
    const after = async (change) => {
      await writeFile(path, content);
      const first = new VirtualFile(() => change().then(() => 'a'), { name: 'a', size: 1 });
      return (await serveZip(t, [first, new LocalFile(path)])).get();
    };
    t.deepEqual((await unzipped(t, (await after(() => appendFile(path, 'more'))).body))[1], [
      'log',
      hashOf(content),
    ]);
    t.false((await after(() => writeFile(path, noise(size + 9, 'other')))).complete);
  });
}

test('an origin may send the current time as Last-Modified, but an old date that changes is a change', async (t) => {
  for (const [age, complete] of [
    [0, true],
    [60_000, false],
  ]) {
    let count = 0;
    const source = await origin(t, (request, response) =>
      sendBytes(request, response, noise(9), {
        'last-modified': new Date(Date.now() - age + 1000 * count++).toUTCString(),
      }),
    );
    t.is(
      (await (await serveZip(t, [named('a'), new HttpFile(source.url)], { concurrency: 1 })).get()).complete,
      complete,
    );
  }
});
