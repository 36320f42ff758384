// The storages model. A sequence of calls, over keys that share prefixes, does to every storage what it does to a Map.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import ava from 'ava';
import fc from 'fast-check';
import { FileSystemStorage, MemoryStorage } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { folder } from '../helpers/files.js';
import { forAll, modelRuns } from '../helpers/property.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const KEYS = ['a', 't/1/a', 't/1/ab', 't/1/x/a b+é%41.txt', 't/12/a', 't/1.txt', 't/1x', 'tt/.a'];
const FOLDERS = ['t', 't/1', 't/12', 't/1/x', 'tt', 't/2'];
const INVALID = ['', 't/', 't/1/', '/t', 't//1', 't/1/..', '.'];

const aKey = fc.constantFrom(...KEYS);
// A file's key names no folder, and a folder's names no file.
const aName = fc.constantFrom(...FOLDERS, ...FOLDERS, ...KEYS, ...INVALID);
const someOptions = fc.record({ overwrite: fc.boolean() });
const aCall = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(fc.constant('save'), aKey, fc.string({ maxLength: 5 }), someOptions) },
  { weight: 3, arbitrary: fc.tuple(fc.constantFrom('copy', 'move'), aKey, aKey, someOptions) },
  { weight: 3, arbitrary: fc.tuple(fc.constantFrom('deleteFolder', 'list', 'exists'), aName) },
  fc.tuple(fc.constantFrom('delete', 'exists'), aKey),
);

const inFolder = (map, name) =>
  [...map].filter(([key]) => key.split('/', name.split('/').length).join('/') === name && key !== name);

/** Records a new file, whose key is the wanted one unless that is taken. */
function noteSaved(map, used, wanted, content, { overwrite }) {
  if (overwrite || !map.has(wanted)) assert.equal(used, wanted);
  else assert(!map.has(used) && used.startsWith(wanted.replace(/\.txt$/, '')), `${used} is not a new key`);
  map.set(used, content);
}

async function assertListed(listing, entries) {
  const found = [];
  for await (const { key, size, lastModified, file } of listing) {
    const content = await text(await file.open());
    assert.equal(size, Buffer.byteLength(content));
    assert(lastModified.getTime() > 0);
    found.push([key, content]);
  }
  assert.deepEqual(found.sort(), entries.sort());
}

const CALLS = {
  async save(storage, map, key, content, options) {
    noteSaved(map, await storage.save(key, content, options), key, content, options);
  },
  async copy(storage, map, from, to, options) {
    if (!map.has(from)) return assert.rejects(storage.copy(from, to, options), { code: 'FILE_NOT_FOUND' });
    noteSaved(map, await storage.copy(from, to, options), to, map.get(from), options);
  },
  async move(storage, map, from, to, options) {
    if (!map.has(from)) return assert.rejects(storage.move(from, to, options), { code: 'FILE_NOT_FOUND' });
    const used = await storage.move(from, to, options);
    if (from === to) return assert.equal(used, to);
    noteSaved(map, used, to, map.get(from), options);
    map.delete(from);
  },
  async delete(storage, map, key) {
    await storage.delete(key);
    map.delete(key);
  },
  async deleteFolder(storage, map, name) {
    if (INVALID.includes(name)) return assert.rejects(storage.deleteFolder(name), { code: 'INVALID_KEY' });
    const entries = inFolder(map, name);
    assert.equal(await storage.deleteFolder(name), entries.length);
    for (const [key] of entries) map.delete(key);
  },
  async list(storage, map, name) {
    const check = async () => assertListed(storage.list(name), inFolder(map, name));
    await (INVALID.includes(name) ? assert.rejects(check, { code: 'INVALID_KEY' }) : check());
  },
  async exists(storage, map, name) {
    assert.equal(await storage.exists(name), map.has(name));
  },
};

/** `withEmpty` runs a function on a storage of its own. */
function actsLikeAMap(t, withEmpty, runs) {
  t.timeout(1_800_000);
  const holds = (calls) =>
    withEmpty(async (storage) => {
      const map = new Map();
      for (const [method, ...args] of calls) await CALLS[method](storage, map, ...args);
      await assertListed(storage.list(), [...map]);
    });
  return forAll(t, [fc.array(aCall, { minLength: 4, maxLength: 16, size: 'max' })], holds, runs);
}

ava.serial('a MemoryStorage acts like a Map', (t) =>
  actsLikeAMap(t, (use) => use(new MemoryStorage()), modelRuns(300)),
);

ava.serial('a FileSystemStorage acts like a Map', async (t) => {
  const root = join(await folder(t), 'root');
  const withEmpty = (use) =>
    use(new FileSystemStorage({ root })).finally(() => rm(root, { recursive: true, force: true }));
  await actsLikeAMap(t, withEmpty, modelRuns(100));
});

for (const name of ['minio', 'garage', 'rclone']) {
  const newBucket = useStore(ava, name);
  testWithStore(name)(`an S3Storage on ${name} acts like a Map`, async (t) => {
    const { client, bucket } = await newBucket(t);
    const withEmpty = (use) => use(new S3Storage({ client, bucket, prefix: randomUUID() }));
    await actsLikeAMap(t, withEmpty, modelRuns(250) / 25);
  });
}
