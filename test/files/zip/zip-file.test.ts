import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import ava from 'ava';
import fc from 'fast-check';
import { downloadView, HttpFile, LocalFile, VirtualFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { begin, until } from '../../helpers/client.js';
import { folder, hashOf, noise, plainFile } from '../../helpers/files.js';
import { origin, sendBytes } from '../../helpers/origin.js';
import { testWith } from '../../helpers/programs.js';
import { forAll } from '../../helpers/property.js';
import { useSwift } from '../../helpers/s3.js';
import { unzipped } from '../../helpers/zip.js';

const test = ava;
const testUnzip = testWith('unzip', 'python3');
const newBucket = useSwift(ava);
const serveZip = (t, entries) =>
  serve(
    t,
    downloadView(() => new ZipFile(entries(), { name: 'all.zip' })),
  );

testWith(
  'unzip',
  'python3',
  'python3-swift',
)('local, S3 and generated entries make one archive, which resumes', async (t) => {
  const contents = {
    'local.bin': noise(200_000, 1),
    'folder/報告.pdf': noise(150_000, 2),
    'made.csv': 'a,b\n',
    empty: '',
  };
  const root = await folder(t, contents);
  const { storage } = await newBucket(t);
  await storage.save('key', contents['folder/報告.pdf']);
  const app = await serveZip(t, () => [
    new LocalFile('local.bin', { root }),
    { file: storage.file('key'), name: 'folder/報告.pdf' },
    new VirtualFile(() => ['a,b', '\n'], { name: 'made.csv', size: 4, etag: 'v1' }),
    new LocalFile('empty', { root }),
  ]);
  const { body, headers } = await app.get();
  t.like(headers, { 'content-length': String(body.length), 'content-type': 'application/zip' });
  t.deepEqual(
    await unzipped(t, body),
    Object.entries(contents).map(([name, content]) => [name, hashOf(content)]),
  );
  for (const offset of [1, 250_000, body.length - 1]) {
    const rest = await app.get('/', { range: `bytes=${offset}-`, 'if-range': headers.etag });
    t.is(rest.status, 206);
    t.true(rest.body.equals(body.subarray(offset)));
  }
});

testUnzip('with an entry of unknown size it streams without a length', async (t) => {
  const app = await serveZip(t, () => [new VirtualFile(() => ['ab', 'c'], { name: 'a' }), plainFile()]);
  const { status, body, headers } = await app.get('/', { range: 'bytes=5-' });
  t.is(status, 200);
  t.like(headers, { 'content-length': undefined, etag: undefined, 'accept-ranges': 'none' });
  t.deepEqual(await unzipped(t, body), [
    ['a', hashOf('abc')],
    ['digits.txt', hashOf('0123456789')],
  ]);
});

testUnzip('no entries, and more than 65,535, are archives too', async (t) => {
  for (const length of [0, 66_000]) {
    const zip = new ZipFile(Array(length).fill(new VirtualFile('x', { name: 'a.txt' })));
    const info = await zip.stat();
    const bytes = await buffer(await zip.open({ info }));
    t.is(bytes.length, info.size);
    t.is(new Map(await unzipped(t, bytes)).size, length);
  }
});

test('any range is that part of the whole archive', (t) => {
  const entry = fc.record({ size: fc.nat(60), seekable: fc.boolean() });
  return forAll(t, [fc.array(entry, { maxLength: 4 }), fc.nat(), fc.nat()], async (entries, a, b) => {
    const zip = new ZipFile(
      entries.map(({ size, seekable }, at) => plainFile(noise(size, at), { seekable })),
    );
    const whole = await buffer(await zip.open());
    const [start, end] = [a % whole.length, b % whole.length].sort((x, y) => x - y);
    const info = await zip.stat();
    assert.equal(info.size, whole.length);
    // The second time, CRCs are known.
    for (let time = 0; time < 2; time++) {
      assert.deepEqual(
        await buffer(await zip.open({ info, range: { start, end } })),
        whole.subarray(start, end + 1),
      );
    }
  });
});

test('a range opens only the entries that it needs', async (t) => {
  const files = [1, 2, 3].map((seed) => plainFile(noise(1000, seed)));
  const app = await serveZip(t, () => files);
  t.is((await app.head()).status, 200);
  t.like(await app.get('/', { range: 'bytes=0-1' }), { status: 206, text: 'PK' });
  t.like(await app.get('/', { range: 'bytes=1500-1501' }), { status: 206, complete: true });
  t.deepEqual(
    files.map(({ opened }) => opened.length),
    [0, 1, 0],
  );
});

test('the ETag follows the entries, and is absent if one could change unnoticed', async (t) => {
  const tagOf = async (...entries) => (await new ZipFile(entries).stat()).etag;
  const [a, b] = ['a', 'b'].map((content) => new VirtualFile(content, { name: 'x' }));
  const tags = [
    await tagOf(a),
    await tagOf(b),
    await tagOf(a, b),
    await tagOf(b, a),
    await tagOf({ file: a, name: 'y' }),
  ];
  t.is(new Set(tags).size, 5);
  t.is(await tagOf(a), tags[0]);
  t.is(await tagOf(a, new VirtualFile(() => ['x'], { name: 'x', size: 1 })), undefined);
  await t.throwsAsync(new ZipFile([b]).open({ info: { etag: tags[0] } }), { code: 'FILE_CHANGED' });
});

test('too many entries are refused at once', (t) => {
  const file = plainFile();
  t.throws(() => new ZipFile(Array(100_001).fill(file)), {
    code: 'TOO_MANY_ENTRIES',
    message: /100000.*"maxEntries"/,
  });
  t.throws(() => new ZipFile([file, file], { maxEntries: 1 }), { code: 'TOO_MANY_ENTRIES' });
  t.throws(() => new ZipFile([file, '/a.txt']), { message: /"entries\[1\]" must be a file source/ });
  t.is(file.stats, 0);
});

test('an entry that ends early aborts the connection, and streams not reached are destroyed', async (t) => {
  const last = Readable.from(['never sent']);
  const app = await serveZip(t, () => [
    plainFile(),
    plainFile('short', { info: { size: 9 } }),
    new VirtualFile(last, { name: 'z' }),
  ]);
  t.false((await app.get()).complete);
  await until(() => last.destroyed);
  t.like(app.errors, [{ code: 'WRONG_LENGTH' }]);
});

test('an entry that is gone by its turn is reported as a failure, not as a 404', async (t) => {
  const app = await serveZip(t, () => [
    plainFile(),
    plainFile('', { open: () => new LocalFile('/no/such').open() }),
  ]);
  t.false((await app.get()).complete);
  t.like(app.errors, [{ status: 500, cause: { code: 'FILE_NOT_FOUND' } }]);
});

test('200 remote entries, abandoned halfway: one open at a time, and none afterwards', async (t) => {
  const content = noise(300_000);
  const source = await origin(t, (request, response) => sendBytes(request, response, content));
  const streams = [];
  const remote = (_, at) => {
    const file = new HttpFile(`${source.url}/${at}`);
    const open = async (options) => {
      assert(streams.every((stream) => stream.destroyed));
      streams.push(await file.open(options));
      return streams.at(-1);
    };
    return { name: file.name, stat: (options) => file.stat(options), open };
  };
  const app = await serveZip(t, () => Array.from({ length: 200 }, remote));
  let received = 0;
  for await (const chunk of await begin(app.url)) {
    if ((received += chunk.length) > 100 * content.length) break;
  }
  await until(() => source.open === 0 && streams.every((stream) => stream.destroyed));
  t.true(received > 100 * content.length);
  t.true(streams.length < 200);
  t.deepEqual(app.errors, []);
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
  t.truthy(await etagAt(new Date('2021-01-01'), '"a"'));
  t.not(await etagAt(new Date('2021-01-01')), await etagAt(new Date('2022-01-01')));
  t.is(await etagAt(new Date('2021-01-01'), '"a"'), await etagAt(new Date('2022-01-01'), '"a"'));
});
