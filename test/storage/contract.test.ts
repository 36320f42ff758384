// What every storage must do.
import { readdir } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { ListMultipartUploadsCommand, ListObjectsV2Command } from '@aws-sdk/client-s3';
import ava from 'ava';
import { FileNotFoundError, FileSystemStorage, MemoryStorage } from '../../lib/index.js';
import { checkStorage } from '../../lib/testing.js';
import { AWKWARD_FILES, folder, noise } from '../helpers/files.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const [swift, minio, garage] = ['swift', 'minio', 'garage'].map((store) => useStore(ava, store));

async function onDisk(t) {
  const root = await folder(t);
  return { storage: new FileSystemStorage({ root }), list: () => readdir(root, { recursive: true }) };
}

const inS3 = (newBucket, options) => async (t) => {
  const { storage, client, bucket: Bucket } = await newBucket(t, { prefix: 'app', options });
  async function list() {
    const { Contents = [] } = await client.send(new ListObjectsV2Command({ Bucket }));
    const { Uploads = [] } = await client.send(new ListMultipartUploadsCommand({ Bucket }));
    return [...Contents, ...Uploads].map(({ Key }) => Key.replace('app/', ''));
  }
  return { storage, list };
};

// Each set-up gives the storage, and a list of all that it holds, drafts included.
const STORAGES = [
  ['FileSystemStorage', ava, onDisk],
  ['MemoryStorage', ava, () => ({ storage: new MemoryStorage() })],
  ['S3Storage on Swift', testWithStore('swift'), inS3(swift)],
  ['S3Storage on MinIO', testWithStore('minio'), inS3(minio)],
  [
    'S3Storage on MinIO with conditionalWrites',
    testWithStore('minio'),
    inS3(minio, { conditionalWrites: true }),
  ],
  ['S3Storage on Garage', testWithStore('garage'), inS3(garage)],
];

const BAD_KEYS = {
  '': /is empty/,
  '/etc/passwd': /is absolute/,
  'C:\\a': /is absolute/,
  '../a': /"\.\." segment/,
  'a/../b': /"\.\." segment/,
  'a\\..\\b': /"\.\." segment/,
  'a\0b': /NUL/,
  'a//b': /empty or "\." segment/,
  './a': /empty or "\." segment/,
  'a/': /empty or "\." segment/,
  '\ud800': /surrogate/,
  [`${'é'.repeat(100)}/`.repeat(6) + 'a']: /longer than 102\d bytes/,
};

for (const [name, test, setUp] of STORAGES) {
  const read = async (storage, key) => text(await storage.file(key).open());

  test(`${name}: checkStorage passes, with overwrite and file sources`, async (t) => {
    const { storage } = await setUp(t);
    await t.notThrowsAsync(checkStorage(storage, { overwrite: true, fileSources: true }));
  });

  test(`${name}: text, bytes and streams come back as they were`, async (t) => {
    const { storage } = await setUp(t);
    const large = noise(17_000_000);
    const pieces = Array.from({ length: 17 }, (_, at) => large.subarray(at * 1e6, (at + 1) * 1e6));
    for (const [key, content, expected] of [
      ['text', 'héllo', Buffer.from('héllo')],
      ['empty', Readable.from([]), Buffer.alloc(0)],
      ['a/b/bytes', new Uint8Array([9, 1, 2]).subarray(1), Buffer.from([1, 2])],
      ['web', new Blob(['web']).stream(), Buffer.from('web')],
      ['large', Readable.from(pieces), large],
    ]) {
      t.is(await storage.save(key, content), key);
      t.is((await storage.file(key).stat()).size, expected.length);
      t.true((await buffer(await storage.file(key).open())).equals(expected), key);
    }
  });

  test(`${name}: a source may use its buffer again`, async (t) => {
    const { storage } = await setUp(t);
    const chunk = Buffer.alloc(2);
    await storage.save(
      'a',
      (async function* () {
        for (const letter of 'abc') yield chunk.fill(letter);
      })(),
    );
    t.is(await read(storage, 'a'), 'aabbcc');
  });

  test(`${name}: awkward keys stay apart`, async (t) => {
    const { storage } = await setUp(t);
    for (const [key, content] of Object.entries(AWKWARD_FILES)) t.is(await storage.save(key, content), key);
    for (const [key, content] of Object.entries(AWKWARD_FILES)) t.is(await read(storage, key), content);
  });

  test(`${name}: a taken key gets a suffix before its extension`, async (t) => {
    const { storage } = await setUp(t);
    await storage.save('v1.0/a.tar.gz', 'first');
    const key = await storage.save('v1.0/a.tar.gz', 'second');
    t.regex(key, /^v1\.0\/a_\w+\.tar\.gz$/);
    t.deepEqual([await read(storage, 'v1.0/a.tar.gz'), await read(storage, key)], ['first', 'second']);

    const longest = `${'x'.repeat(251)}.pdf`;
    await storage.save(longest, 'first');
    t.is(await read(storage, await storage.save(longest, 'second')), 'second');
  });

  test(`${name}: eight saves to one key at once are all kept`, async (t) => {
    const { storage } = await setUp(t);
    const contents = [...'12345678'];
    const keys = await Promise.all(contents.map((content) => storage.save('a.txt', content)));
    t.true(keys.includes('a.txt'));
    t.deepEqual(await Promise.all(keys.map((key) => read(storage, key))), contents);
  });

  test(`${name}: a failed save leaves nothing behind and harms nothing`, async (t) => {
    const { storage, list } = await setUp(t);
    await storage.save('kept', 'kept');
    const error = new Error('interrupted');
    async function* breakAfter(size) {
      yield noise(size);
      throw error;
    }
    for (const key of ['kept', 'new/folder/a']) {
      await t.throwsAsync(storage.save(key, new Readable().destroy(error)), { is: error });
      for (const size of [10, 9_000_000]) {
        await t.throwsAsync(storage.save(key, breakAfter(size)), { is: error });
      }
    }
    t.is(await read(storage, 'kept'), 'kept');
    await t.throwsAsync(storage.file('new/folder/a').stat(), { instanceOf: FileNotFoundError });
    if (list) t.deepEqual(await list(), ['kept']);
  });

  test(`${name}: a wrong key is 404 on reading, and a clear error on writing`, async (t) => {
    const { storage } = await setUp(t);
    await storage.save('b', 'b');
    for (const [key, message] of Object.entries(BAD_KEYS)) {
      await t.throwsAsync(storage.file(key).stat(), { instanceOf: FileNotFoundError });
      await t.throwsAsync(storage.file(key).open(), { instanceOf: FileNotFoundError });
      await t.throwsAsync(storage.save(key, 'x'), { code: 'INVALID_KEY', message });
      await t.throwsAsync(storage.delete(key), { code: 'INVALID_KEY' });
    }
    await t.throwsAsync(storage.save('a', { some: 'object' }), {
      message: /"content" must be text, bytes or a stream/,
    });
  });

  test(`${name}: delete frees a key, and a file source refuses the next version`, async (t) => {
    const { storage } = await setUp(t);
    const file = storage.file('a');
    await storage.save('a', 'old');
    const info = await file.stat();
    await storage.delete('a');
    await storage.delete('a');
    await storage.delete('no/such/folder');
    await t.throwsAsync(file.stat(), { instanceOf: FileNotFoundError });
    t.is(await storage.save('a', 'newer'), 'a');
    await t.throwsAsync(file.open({ info }), { code: 'FILE_CHANGED' });
  });
}
