import { Readable } from 'node:stream';
import test from 'ava';
import { MemoryStorage, saveUpload } from '../../lib/index.js';
import { checkStorage } from '../../lib/testing.js';

/** A custom storage with the three required methods, and those that `more` adds. */
function custom(more) {
  const inner = new MemoryStorage();
  const required = ['file', 'save', 'delete'].map((name) => [name, inner[name].bind(inner)]);
  return { inner, ...Object.fromEntries(required), ...more(inner) };
}

test('checkStorage passes with all of the new methods, with none, and with older ones of the same names', async (t) => {
  const older = () => ({ list: async () => ['a'], copy: async () => {}, deleteFolder: async () => {} });
  for (const storage of [new MemoryStorage(), custom(() => ({})), custom(older)]) {
    await checkStorage(storage);
    t.deepEqual(await Readable.from((storage.inner ?? storage).list()).toArray(), []);
  }
});

test('checkStorage says what a new method gets wrong', async (t) => {
  for (const [more, message] of [
    [() => ({ exists: async () => true }), /false for a missing file/],
    [(inner) => ({ list: () => inner.list() }), /list\(\) to give/],
    [(inner) => ({ copy: (from, to) => inner.copy(from, to, { overwrite: true }) }), /never to overwrite/],
    [(inner) => ({ copy: (from, to) => inner.move(from, to) }), /leave its source/],
    [(inner) => ({ move: (from, to) => inner.copy(from, to) }), /remove its source/],
    [
      (inner) => ({ deleteFolder: (name) => inner.deleteFolder(name.replace(/\/$/, '')) }),
      /slash at the end/,
    ],
  ]) {
    await t.throwsAsync(checkStorage(custom(more)), { name: 'AssertionError', message });
  }
});

test('in memory, a record is used unless its size differs, and anything else is ignored', async (t) => {
  const storage = new MemoryStorage();
  const saved = await saveUpload(storage, 'a', 'abc', { maxBytes: 3 });
  const own = await storage.file('a').stat();
  const row = { ...saved, size: '3', contentType: 'text/csv', lastModified: 7, encoding: 'gzip', owner: 1 };
  t.deepEqual(await storage.file('a', row).stat(), {
    ...own,
    etag: saved.etag,
    crc32: saved.crc32,
    contentType: 'text/csv',
  });
  for (const info of [{ ...row, size: 4 }, 0, null]) t.deepEqual(await storage.file('a', info).stat(), own);
});
