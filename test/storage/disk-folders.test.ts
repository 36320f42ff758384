import { randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { mock } from 'node:test';
import test from 'ava';
import { FileSystemStorage } from '../../lib/index.js';
import { descriptorsIn, folder } from '../helpers/files.js';

const DRAFT = `.upload-${randomUUID()}`;

async function storageWith(t, names, links = {}) {
  const root = await folder(t, Object.fromEntries(names.map((name) => [name, name])));
  for (const [name, target] of Object.entries(links)) await fs.symlink(target, join(root, name));
  return { root, storage: new FileSystemStorage({ root }) };
}

const keysOf = async (listing) => (await Readable.from(listing).toArray()).map(({ key }) => key).sort();

/** Makes a call fail for the paths that match. Permissions would not stop a test that runs as root. */
function deny(t, name, pattern) {
  const original = fs[name];
  const denied = Object.assign(new Error('denied'), { code: 'EACCES' });
  const fake = (path, ...rest) => (pattern.test(path) ? Promise.reject(denied) : original(path, ...rest));
  const { mock: handle } = mock.method(fs, name, fake);
  t.teardown(() => handle.restore());
}

test('list and deleteFolder count only files, and deleteFolder removes the rest too', async (t) => {
  const names = ['a/.b', 'a/c/d', `a/${DRAFT}`, 'a/..\\e', 'ab/f'];
  const { root, storage } = await storageWith(t, names, { 'a/file': '../ab/f', 'a/folder': '../ab' });
  const isLinux = process.platform === 'linux';
  if (isLinux) await fs.writeFile(Buffer.from(`${root}/a/\xff`, 'latin1'), '');
  t.deepEqual(await keysOf(storage.list('a')), ['a/.b', 'a/c/d']);
  t.deepEqual(await keysOf(storage.list()), ['a/.b', 'a/c/d', 'ab/f']);
  t.is(await storage.deleteFolder('a'), isLinux ? 4 : 3);
  t.deepEqual(await fs.readdir(root, { recursive: true }), ['ab', 'ab/f']);
});

test('a listed file has the size and date of its lookup', async (t) => {
  const { storage } = await storageWith(t, ['a/b']);
  const [{ size, lastModified, file }] = await Readable.from(storage.list()).toArray();
  t.like(await file.stat(), { size, lastModified });
});

test('a missing root, a missing folder and a file are empty folders', async (t) => {
  const { root, storage } = await storageWith(t, ['file'], { link: 'file' });
  for (const name of ['none', 'none/a', 'file', 'file/a', 'link', 'x'.repeat(300)]) {
    t.deepEqual([await keysOf(storage.list(name)), await storage.deleteFolder(name)], [[], 0]);
  }
  t.deepEqual(await fs.readdir(root), ['file', 'link']);
  const unborn = new FileSystemStorage({ root: join(root, 'none') });
  t.deepEqual([await keysOf(unborn.list()), await unborn.deleteFolder('a')], [[], 0]);
});

test('a listing that is left or aborted closes its folders', async (t) => {
  const { root, storage } = await storageWith(t, ['a/b/1', 'a/b/2']);
  const left = storage.list()[Symbol.asyncIterator]();
  await left.next();
  await left.return();
  const abort = new AbortController();
  const aborted = storage.list('a', { signal: abort.signal })[Symbol.asyncIterator]();
  await aborted.next();
  abort.abort(new Error('enough'));
  await t.throwsAsync(aborted.next(), { message: 'enough' });
  t.is(descriptorsIn(root), 0);
});

test('a listing does not enter a folder that has become a symlink', async (t) => {
  const { root, storage } = await storageWith(t, ['in/a/1', 'in/b/1', 'out/secret']);
  const keys = [];
  for await (const { key } of storage.list('in')) {
    if (keys.push(key) > 1) continue;
    const other = join(root, key === 'in/a/1' ? 'in/b' : 'in/a');
    await fs.rm(other, { recursive: true });
    await fs.symlink('../out', other);
  }
  t.is(keys.length, 1);
});

test('deleteFolder removes a symlinked folder itself, and refuses to pass through one', async (t) => {
  const { root, storage } = await storageWith(t, ['real/a/b'], { alias: 'real' });
  await t.throwsAsync(storage.deleteFolder('alias/a'), { code: 'INVALID_KEY', message: /symlink/ });
  t.is(await storage.deleteFolder('alias'), 0);
  t.deepEqual(await fs.readdir(root, { recursive: true }), ['real', 'real/a', 'real/a/b']);
});

test('deleteFolder leaves a save beside the folder alone', async (t) => {
  const { storage } = await storageWith(t, ['tenants/1/a']);
  async function* content() {
    yield 'a';
    t.is(await storage.deleteFolder('tenants/1'), 1);
    yield 'b';
  }
  await storage.save('tenants/12/a', content());
  t.deepEqual(await keysOf(storage.list()), ['tenants/12/a']);
});

test.serial('deleteFolder deletes what it can, and says how many files remain', async (t) => {
  const { storage } = await storageWith(t, ['a/1', 'a/stuck', 'a/b/stuck', 'a/b/2']);
  deny(t, 'unlink', /stuck$/);
  const error = await t.throwsAsync(storage.deleteFolder('a'), {
    code: 'STORAGE_FAILED',
    message: /2 files remain/,
  });
  t.is(error.cause.code, 'EACCES');
  t.deepEqual(await keysOf(storage.list()), ['a/b/stuck', 'a/stuck']);
});

test.serial('a folder that cannot be read is an error, and not empty', async (t) => {
  const { storage } = await storageWith(t, ['a/shut/1']);
  deny(t, 'readdir', /shut$/);
  await t.throwsAsync(keysOf(storage.list()), { code: 'FILE_UNREADABLE' });
  await t.throwsAsync(storage.deleteFolder('a'), { code: 'STORAGE_FAILED', message: /cannot be read/ });
});
