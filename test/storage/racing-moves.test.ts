// What `move`, `list` and `deleteFolder` do when the storage changes under them, or hides something from them.
import { rename, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import ava from 'ava';
import { FileSystemStorage, MemoryStorage } from '../../lib/index.js';
import { folder } from '../helpers/files.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const overwrite = { overwrite: true };
const newBucket = useStore(ava, 'minio');
const keysOf = async (listing) => (await Readable.from(listing).toArray()).map(({ key }) => key).sort();

for (const [name, test, make] of [
  ['memory', ava.serial, () => new MemoryStorage()],
  ['disk', ava.serial, async (t) => new FileSystemStorage({ root: await folder(t) })],
  ['MinIO', testWithStore('minio'), async (t) => (await newBucket(t)).storage],
]) {
  test(`${name}: a move keeps what was saved under its source during the copy`, async (t) => {
    const storage = await make(t);
    const copy = storage.copy.bind(storage);
    for (const newer of ['new', 'old']) {
      await storage.save('a', 'old', overwrite);
      storage.copy = (...args) => copy(...args).finally(() => storage.save('a', newer, overwrite));
      await storage.move('a', 'b', overwrite);
      t.is(await text(await storage.file('a').open()), newer);
    }
  });

  test(`${name}: two opposite moves leave a file`, async (t) => {
    const storage = await make(t);
    await Promise.all([storage.save('a', 'same'), storage.save('b', 'same')]);
    await Promise.allSettled([storage.move('a', 'b', overwrite), storage.move('b', 'a', overwrite)]);
    t.notDeepEqual(await keysOf(storage.list()), []);
  });
}

testWithStore('minio')('deleteFolder removes the files that MinIO hides below an object', async (t) => {
  const { storage } = await newBucket(t);
  await storage.save('t/docs/c', 'hidden');
  await storage.save('t/docs', 'in front', overwrite);
  t.is(await storage.deleteFolder('t'), 2);
  t.false(await storage.exists('t/docs/c'));
});

ava.serial("a listing on disk does not follow a link to another tenant's folder", async (t) => {
  const root = await folder(t, { 't/2/sub/secret': 'a' });
  await symlink('2', join(root, 't/1'));
  for (const name of ['t/1', 't/1/sub']) {
    t.deepEqual(await keysOf(new FileSystemStorage({ root }).list(name)), []);
  }
});

ava.serial('a loop over a folder on disk does not meet the files that it makes there', async (t) => {
  const names = Array.from({ length: 4000 }, (_, at) => `f/${at}`);
  const root = await folder(t, Object.fromEntries(names.map((name) => [name, ''])));
  const seen = [];
  for await (const { key } of new FileSystemStorage({ root }).list('f')) {
    seen.push(key);
    await rename(join(root, key), join(root, `${key}.bak`));
  }
  t.deepEqual(seen.sort(), names.sort());
});
