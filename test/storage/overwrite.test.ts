import fs, { readdir, readFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, FileSystemStorage, LocalFile, MemoryStorage, saveUpload } from '../../lib/index.js';
import { checkStorage } from '../../lib/testing.js';
import { serve } from '../helpers/app.js';
import { partsOf } from '../helpers/client.js';
import { folder } from '../helpers/files.js';

const overwrite = { overwrite: true };
const contentOf = async (storage, key) => text(await storage.file(key).open());
const onDisk = async (t, files) => new FileSystemStorage({ root: await folder(t, files) });

/** A custom storage that keeps its files in `inner`, and saves as it likes. */
const custom = (inner, save) => ({
  file: (key) => inner.file(key),
  delete: (key) => inner.delete(key),
  save,
});

for (const [name, make] of Object.entries({ disk: onDisk, memory: () => new MemoryStorage() })) {
  test(`${name}: the whole contract holds`, async (t) => {
    await t.notThrowsAsync(checkStorage(await make(t), { overwrite: true, fileSources: true }));
  });

  test(`${name}: an upload replaces a file, unless it is too large`, async (t) => {
    const storage = await make(t);
    await storage.save('a', 'old');
    const options = { maxBytes: 3, overwrite: true };
    await t.throwsAsync(saveUpload(storage, 'a', 'too large', options), { code: 'UPLOAD_TOO_LARGE' });
    t.is(await contentOf(storage, 'a'), 'old');
    t.like(await saveUpload(storage, 'a', 'new', options), { key: 'a', size: 3 });
    t.is(await contentOf(storage, 'a'), 'new');
    await t.throwsAsync(storage.save('a', 'x', { overwrite: 'false' }), { message: /must be true or false/ });
  });
}

test('overwriting replaces a symlink itself, and never a folder', async (t) => {
  const top = await folder(t, { 'root/folder/a': 'kept', outside: 'kept' });
  const root = join(top, 'root');
  await symlink('../outside', join(root, 'link'));
  const storage = new FileSystemStorage({ root });
  await storage.save('link', 'new', overwrite);
  t.is(await contentOf(storage, 'link'), 'new');
  t.is(await readFile(join(top, 'outside'), 'utf8'), 'kept');
  await t.throwsAsync(storage.save('folder', 'x', overwrite), { code: 'INVALID_KEY', message: /folder/ });
  t.deepEqual(await readdir(root), ['folder', 'link']);
});

test('a temporary file that is saved over itself is kept', async (t) => {
  const storage = await onDisk(t, { a: 'first', b: 'second' });
  const temporary = (key) => new LocalFile(join(storage.root, key), { temporary: true });
  await storage.save('a', temporary('a'), overwrite);
  await saveUpload(storage, 'b', temporary('b'), { maxBytes: 10, overwrite: true });
  t.deepEqual([await contentOf(storage, 'a'), await contentOf(storage, 'b')], ['first', 'second']);
});

for (const resolutionSeconds of [0, 2]) {
  test.serial(
    `versions within one tick get their own ETags, with times in steps of ${resolutionSeconds} s`,
    async (t) => {
      const storage = await onDisk(t);
      const { open, utimes } = fs;
      t.teardown(() => Object.assign(fs, { open, utimes }));
      // The clock stands still: every draft has the same mtime when it is flushed.
      fs.open = async (path, flags, mode) => {
        const handle = await open(path, flags, mode);
        if (flags === 'wx') handle.sync = () => utimes(path, 1_700_000_000, 1_700_000_000);
        return handle;
      };
      const stored = (time) => (resolutionSeconds ? time - (time % resolutionSeconds) : time);
      fs.utimes = (path, atime, mtime) => utimes(path, stored(atime), stored(mtime));

      const etags = new Set();
      for (const content of '0123456789') {
        await storage.save('a', content, overwrite);
        etags.add((await storage.file('a').stat()).etag);
      }
      t.is(etags.size, 10);
    },
  );
}

for (const size of [1000, 600_000]) {
  test(`while ${size} bytes are overwritten again and again, a download is one version or fails`, async (t) => {
    const storage = await onDisk(t);
    let version = 0;
    const saveNext = () => storage.save('a', Buffer.alloc(size, ++version % 256), overwrite);
    await saveNext();
    const app = await serve(
      t,
      downloadView(() => storage.file('a')),
    );
    const byteOfEtag = new Map();
    const wholeKinds = new Set();
    let isDone = false;

    async function write() {
      while (!isDone) await saveNext();
    }
    async function download(range, length) {
      while (version < 40 || wholeKinds.size < 3) {
        const response = await app.get('/', range ? { range } : {}).catch(() => undefined);
        if (!response?.complete || response.status >= 400) continue;
        const parts = range?.includes(',') ? partsOf(response) : [response];
        const body = Buffer.concat(parts.map((part) => part.body));
        const { etag } = response.headers;
        if (!byteOfEtag.has(etag)) byteOfEtag.set(etag, body[0]);
        t.true(body.equals(Buffer.alloc(length, byteOfEtag.get(etag))), range);
        wholeKinds.add(range);
      }
    }

    const writers = [write(), write()];
    await Promise.all([
      download(undefined, size),
      download('bytes=100-', size - 100),
      download('bytes=0-99,-100', 200),
    ]).finally(() => (isDone = true));
    await Promise.all(writers);
    t.deepEqual(await readdir(storage.root), ['a']);
  });
}

test('a custom storage that cannot overwrite is found out, and keeps only the old file', async (t) => {
  const inner = await onDisk(t, { a: 'old' });
  const released = custom(inner, (key, content) => inner.save(key, content));
  await t.throwsAsync(saveUpload(released, 'a', 'new', { maxBytes: 9, overwrite: true }), {
    code: 'CANNOT_OVERWRITE',
  });
  t.deepEqual(await readdir(inner.root), ['a']);
  t.is(await contentOf(inner, 'a'), 'old');
});

test('a custom storage that hides an error does not cost the file under the key', async (t) => {
  const inner = await onDisk(t, { a: 'old' });
  const hiding = (key, content, options) => inner.save(key, content, options).catch(() => key);
  for (const save of [hiding, async (key) => key]) {
    await t.throwsAsync(saveUpload(custom(inner, save), 'a', 'too large', { maxBytes: 3, overwrite: true }), {
      code: 'STORAGE_FAILED',
    });
    t.is(await contentOf(inner, 'a'), 'old');
  }
});

test('checkStorage checks overwriting and file sources only if it is asked to', async (t) => {
  const inner = new MemoryStorage();
  const plain = custom(inner, async (key, content) =>
    inner.save(
      key,
      typeof content === 'string' || Buffer.isBuffer(content) ? content : await buffer(content),
    ),
  );
  await checkStorage(plain);
  await t.throwsAsync(checkStorage(plain, overwrite), { message: /return the key that it was given/ });
  await t.throwsAsync(checkStorage(plain, { fileSources: true }), { message: /content of a file source/ });
  await t.throwsAsync(checkStorage(plain, { overwrites: true }), { message: /unknown option/ });

  const deletesFirst = custom(inner, async (key, content, options) => {
    if (options?.overwrite) await inner.delete(key);
    return inner.save(key, content);
  });
  await t.throwsAsync(checkStorage(deletesFirst, overwrite), { message: /leave the old file/ });
  const neverReleases = custom(inner, async (key, content) =>
    inner.save(key, (await content.open?.()) ?? content),
  );
  await t.throwsAsync(checkStorage(neverReleases, { fileSources: true }), { message: /afterDownload/ });
});
