import { appendFile, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { entryNames } from '../../../lib/files/zip/entry-names.js';
import { downloadView, HttpFile, LocalFile, VirtualFile, ZipFile } from '../../../lib/index.js';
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
const named = (name, content = name) => new VirtualFile(content, { name });
const namesIn = async (t, app) => (await unzipped(t, (await app.get()).body)).map(([name]) => name);

/** An origin that answers GET after a pause, and notes how many were in flight. `refuse` may turn one down. */
async function slowOrigin(t, size, refuse = () => false) {
  const state = { now: 0, peak: 0 };
  const source = await origin(t, async (request, response) => {
    if (request.method === 'GET') {
      state.peak = Math.max(state.peak, ++state.now);
      const isRefused = refuse(state.now);
      await sleep(isRefused ? 0 : 30);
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
    const { state, files } = await slowOrigin(t, size);
    t.true((await (await serveZip(t, files(20), { concurrency })).get()).complete);
    t.true(state.peak >= least && state.peak <= most, `${state.peak} at once`);
  });
}

testUnzip('an origin that refuses parallel requests still gives the whole archive', async (t) => {
  const { files } = await slowOrigin(t, 1000, (inFlight) => inFlight > 1);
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
  const { files } = await slowOrigin(t, 10);
  const describe = async (entry, zip = new ZipFile([entry])) => [
    await zip.stat(),
    await buffer(await zip.open()),
  ];
  const [cold, warm] = [await describe(files(1)[0]), await describe(files(1)[0])];
  const given = await describe({ file: files(1)[0], crc32: crc32(noise(10, '/0')) });
  t.deepEqual(warm, cold);
  t.not(given[0].etag, cold[0].etag);
  t.deepEqual([cold[1].readUInt16LE(8), given[1].readUInt16LE(8)], [8, 0]);
});

test('a placeholder date does not give the archive an ETag', async (t) => {
  const etagAt = async (lastModified) =>
    (await new ZipFile([plainFile('a', { info: { etag: undefined, lastModified } })]).stat()).etag;
  t.is(await etagAt(new Date(0)), undefined);
  t.is(await etagAt(new Date('1985-10-26')), undefined);
  t.truthy(await etagAt(new Date('2020-01-01')));
});

test('the ETag follows the date of the source, unless that has an ETag', async (t) => {
  const etagAt = async (lastModified, etag?) => {
    const file = plainFile('a', { info: { etag, lastModified } });
    return (await new ZipFile([{ file, lastModified: new Date('2020-01-01') }]).stat()).etag;
  };
  t.not(await etagAt(new Date('2021-01-01')), await etagAt(new Date('2022-01-01')));
  t.is(await etagAt(new Date('2021-01-01'), '"a"'), await etagAt(new Date('2022-01-01'), '"a"'));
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

test('names are legal on Windows, macOS and Linux', (t) => {
  const names = {
    'Scan 10:30.pdf': 'Scan 10_30.pdf',
    'why?.txt': 'why_.txt',
    'why*.txt': 'why_ (2).txt',
    'a<b>|"c"': 'a_b___c_',
    'dots.../end. ': 'dots/end',
    'CON/aux.txt': '_CON/_aux.txt',
    'console.txt': 'console.txt',
  };
  t.deepEqual(entryNames(Object.keys(names)), Object.values(names));
  t.deepEqual(entryNames(['a', 'a/', 'A/', '../'], new Set([1, 2, 3])), ['a (2)', 'a/', '', '']);
});
