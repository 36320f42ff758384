import test from 'ava';
import { downloadView, MemoryStorage, readBytes, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { folder, hashOf } from '../../helpers/files.js';
import { testWith } from '../../helpers/programs.js';
import { testWithStore, useStore } from '../../helpers/s3.js';
import { unzipped } from '../../helpers/zip.js';

const newBucket = useStore(test, 'minio');
const NAMES = ['b.txt', 'a.txt', 'a/z.txt', 'a/b/c.txt', '.env', '.git/config', 'old/x', 'old/deep/y'];
const bytesOf = (zip) => readBytes(zip, { maxBytes: 1e6 });
const namesIn = async (t, zip) => (await unzipped(t, await bytesOf(zip))).map(([name]) => name);

async function filled(storage = new MemoryStorage()) {
  for (const name of NAMES) await storage.save(`t/1/${name}`, name);
  await storage.save('t/12/other.txt', "another tenant's");
  return storage;
}

testWith('unzip', 'python3')('the order, filter and dotFiles are those of a folder on disk', async (t) => {
  const [storage, root] = [
    await filled(),
    await folder(t, Object.fromEntries(NAMES.map((name) => [name, name]))),
  ];
  for (const dotFiles of [false, true]) {
    const [inStorage, onDisk] = [[], []];
    const options = (asked) => ({ dotFiles, filter: async (path) => asked.push(path) && path !== 'old' });
    const names = await namesIn(t, ZipFile.fromStorage(storage, 't/1', options(inStorage)));
    t.deepEqual(names, await namesIn(t, ZipFile.fromFolder(root, options(onDisk))));
    t.is(names.length, dotFiles ? 6 : 4);
    t.deepEqual(inStorage.sort(), onDisk.sort());
  }
});

test('an invalid or empty folder is 404, and a missing argument is an error', async (t) => {
  const storage = await filled();
  for (const name of ['', 't/', '/', '.', 't/1/..', '../t', 't/2', 't/1/a.txt']) {
    await t.throwsAsync(ZipFile.fromStorage(storage, name).stat(), { code: 'FILE_NOT_FOUND' }, name);
  }
  t.throws(() => ZipFile.fromStorage(storage), { message: /"folder" must be a string/ });
  t.throws(() => ZipFile.fromStorage({}, 't'), { message: /a storage with list/ });
  t.throws(() => ZipFile.fromStorage(storage, 't', { root: '/' }), { message: /unknown option "root"/ });
});

test("neither a listing's order nor its keys from other folders change the archive", async (t) => {
  const storage = await filled();
  const sloppy = {
    async *list() {
      const all = [];
      for await (const found of storage.list()) all.unshift(found);
      yield* all;
    },
  };
  const zip = ZipFile.fromStorage(sloppy, 't/1');
  t.is(zip.name, '1.zip');
  t.deepEqual(await bytesOf(zip), await bytesOf(ZipFile.fromStorage(storage, 't/1')));
  await t.throwsAsync(ZipFile.fromStorage(sloppy, '').stat(), { code: 'FILE_NOT_FOUND' });
});

test('maxEntries ends the listing', async (t) => {
  const file = (await filled()).file('t/1/a.txt');
  let listed = 0;
  const large = {
    async *list() {
      while (listed < 100) yield { key: `t/${listed++}`, file };
    },
  };
  await t.throwsAsync(ZipFile.fromStorage(large, 't', { maxEntries: 3 }).stat(), {
    code: 'TOO_MANY_ENTRIES',
  });
  t.is(listed, 4);
});

testWithStore(
  'minio',
  'unzip',
  'python3',
)("a bucket's folder needs no HEAD, and resumes on another instance", async (t) => {
  const first = await newBucket(t);
  await filled(first.storage);
  first.sent.length = 0;
  const second = first.newInstance();
  const serveFrom = ({ storage }, options) =>
    serve(
      t,
      downloadView(() => ZipFile.fromStorage(storage, 't/1', options)),
    );
  const { body, headers } = await (await serveFrom(first)).get();
  const sorted = ['a/b/c.txt', 'a/z.txt', 'a.txt', 'b.txt', 'old/deep/y', 'old/x'];
  t.deepEqual(
    await unzipped(t, body),
    sorted.map((name) => [name, hashOf(name)]),
  );

  const other = await serveFrom(second, { onMissing() {}, onError() {} });
  const rest = await other.get('/', { range: 'bytes=200-', 'if-range': headers.etag });
  t.deepEqual([rest.status, rest.body], [206, body.subarray(200)]);
  const commands = new Set([...first.sent, ...second.sent].map(({ name }) => name));
  t.deepEqual([...commands].sort(), ['GetObject', 'ListObjectsV2']);
});
