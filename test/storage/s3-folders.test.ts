// Listing, copying and deleting on real stores.
import { text } from 'node:stream/consumers';
import { HeadObjectCommand, ListObjectsV2Command, PutObjectCommand } from '@aws-sdk/client-s3';
import ava from 'ava';
import { testWithStore, useStore } from '../helpers/s3.js';

const overwrite = { overwrite: true };
const ODD_KEYS = ['a/x y+z.txt', 'a/100%25 &<é>?#.txt', 'a/b/control\u0001.txt', 'a/b/end '];
const read = async (file) => text(await file.open());

async function listed(storage, folder) {
  const entries = [];
  for await (const entry of storage.list(folder)) entries.push(entry);
  return entries;
}
const keysIn = async (storage, folder) => (await listed(storage, folder)).map(({ key }) => key).sort();

for (const store of ['minio', 'garage', 'rclone']) {
  const test = testWithStore(store);
  const newBucket = useStore(ava, store);

  test(`${store}: a folder with odd keys is listed and deleted, and its neighbours stay`, async (t) => {
    const { storage, sent, newInstance } = await newBucket(t, { prefix: 'my app' });
    const whole = newInstance({}).storage;
    await whole.save('a/outside', 'outside', overwrite);
    for (const key of [...ODD_KEYS, 'ab/c']) await storage.save(key, key, overwrite);
    t.deepEqual(await keysIn(storage), [...ODD_KEYS, 'ab/c'].sort());
    t.deepEqual(await keysIn(storage, 'none'), []);
    t.true(await storage.exists('ab/c'));
    for (const key of ['a', 'a/', 'ab/d', '../a/outside']) t.false(await storage.exists(key), key);

    for (const { key, file } of await listed(storage, 'a')) {
      const { size, etag, lastModified } = await storage.file(key).stat();
      sent.length = 0;
      t.like(await file.stat(), { size, etag, lastModified });
      t.is(await read(file), key);
      t.deepEqual(
        sent.map(({ name }) => name),
        ['GetObject'],
      );
    }

    await t.throwsAsync(storage.deleteFolder(''), { code: 'INVALID_KEY' });
    t.is(await storage.deleteFolder('a'), ODD_KEYS.length);
    t.is(await storage.deleteFolder('a'), 0);
    t.deepEqual(await keysIn(whole), ['a/outside', 'my app/ab/c']);
  });

  test(`${store}: a copy that overwrites is one CopyObject, with the type, uploadParams and its own id`, async (t) => {
    const options = { uploadParams: { Metadata: { app: 'shop' } } };
    const { storage, sent, client, bucket } = await newBucket(t, { prefix: 'p', options });
    const head = (key) => client.send(new HeadObjectCommand({ Bucket: bucket, Key: `p/${key}` }));
    for (const from of ODD_KEYS) {
      await storage.save(from, from, { contentType: 'image/png', overwrite: true });
      sent.length = 0;
      t.is(await storage.copy(from, 'copy', overwrite), 'copy');
      t.deepEqual(
        sent.map(({ name }) => name),
        ['HeadObject', 'CopyObject'],
        from,
      );
      t.is(await read(storage.file('copy')), from);
      const [source, copy] = [await head(from), await head('copy')];
      t.like(copy, { ContentType: 'image/png', Metadata: { app: 'shop' } });
      t.not(copy.Metadata['save-id'], source.Metadata['save-id']);
    }
  });

  test(`${store}: no copy or move loses a file`, async (t) => {
    const { storage } = await newBucket(t);
    for (const key of ['a', 'b']) await storage.save(key, key, overwrite);
    t.is(await storage.copy('a', 'a', overwrite), 'a');
    t.is(await storage.move('a', 'a', overwrite), 'a');
    for (const options of [{}, overwrite]) {
      t.like(await t.throwsAsync(storage.copy('missing', 'b', options)), { status: 404 });
    }
    const used = await storage.move('a', 'b');
    t.deepEqual(await keysIn(storage), ['b', used]);
    t.deepEqual([await read(storage.file('b')), await read(storage.file(used))], ['b', 'a']);
  });

  if (store === 'rclone') continue;

  test(`${store}: folder markers are not listed or counted, but deleted`, async (t) => {
    const { storage, client, bucket: Bucket } = await newBucket(t);
    for (const Key of ['a/', 'a/empty/', 'a/file']) {
      await client.send(new PutObjectCommand({ Bucket, Key, Body: Buffer.alloc(0) }));
    }
    t.deepEqual(await keysIn(storage, 'a'), ['a/file']);
    t.is(await storage.deleteFolder('a'), 1);
    t.is((await client.send(new ListObjectsV2Command({ Bucket }))).KeyCount, 0);
  });

  test(`${store}: a listed file that has been replaced is not sent under its old ETag`, async (t) => {
    const { storage } = await newBucket(t);
    await storage.save('a', 'old', overwrite);
    const [{ file }] = await listed(storage);
    await storage.save('a', 'new', overwrite);
    await t.throwsAsync(read(file), { code: 'FILE_CHANGED' });
  });
}
