// The requests that a folder of more than one page takes, and its ZIP.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import ava from 'ava';
import { downloadView, ZipFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { request } from '../helpers/client.js';
import { folder, hashOf } from '../helpers/files.js';
import { testWithStore, useStore } from '../helpers/s3.js';
import { READERS } from '../helpers/zip-readers.js';

const NAMES = Array.from({ length: 1005 }, (_, index) => `file ${index}.txt`);
const newBucket = useStore(ava, 'minio');
const test = testWithStore('minio', 'unzip', 'p7zip-full');

test('a folder of 1,005 files is listed, zipped and deleted with two requests of each kind', async (t) => {
  t.timeout(300_000);
  const { storage, sent, newInstance } = await newBucket(t);
  const takeSent = () => sent.splice(0).map(({ name }) => name);
  for (let first = 0; first < NAMES.length; first += 25) {
    const names = NAMES.slice(first, first + 25);
    await Promise.all(names.map((name) => storage.save(`a/${name}`, name, { overwrite: true })));
  }
  takeSent();

  const keys = [];
  for await (const { key } of storage.list('a')) {
    if (keys.push(key) === 1000) t.is(sent.length, 1, 'the second page is not asked for in advance');
  }
  t.deepEqual(keys.sort(), NAMES.map((name) => `a/${name}`).sort());
  t.deepEqual(takeSent(), ['ListObjectsV2', 'ListObjectsV2']);

  const serveZip = (from) =>
    serve(
      t,
      downloadView(() => ZipFile.fromStorage(from, 'a')),
    );
  const whole = await request((await serveZip(storage)).url);
  t.deepEqual(
    takeSent().filter((name) => name !== 'GetObject'),
    ['ListObjectsV2', 'ListObjectsV2'],
  );
  const archive = join(await folder(t), 'a.zip');
  await writeFile(archive, whole.body);
  const hashes = Object.fromEntries(NAMES.map((name) => [name, hashOf(name)]));
  for (const program of ['unzip', '7z']) t.deepEqual(await READERS[program][1](archive), hashes, program);

  const other = newInstance();
  const start = Math.floor(whole.body.length / 3);
  const headers = { range: `bytes=${start}-`, 'if-range': whole.headers.etag };
  const rest = await request((await serveZip(other.storage)).url, { headers });
  t.is(rest.status, 206);
  t.true(rest.body.equals(whole.body.subarray(start)));
  t.false(other.sent.some(({ name }) => name === 'HeadObject'));

  t.is(await storage.deleteFolder('a'), NAMES.length);
  t.deepEqual(takeSent(), [
    'ListObjectsV2',
    'DeleteObjects',
    'ListObjectsV2',
    'DeleteObjects',
    'ListObjectsV2',
  ]);
  t.is(await storage.deleteFolder('a'), 0);
});
