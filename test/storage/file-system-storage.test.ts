import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import fs, { readdir, readFile, stat, symlink, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { FileSystemStorage } from '../../lib/index.js';
import { until } from '../helpers/client.js';
import { folder } from '../helpers/files.js';

test.serial('a file lies as it is under its key, readable by others whatever the umask', async (t) => {
  const root = join(await folder(t), 'new');
  const umask = process.umask(0o077);
  t.teardown(() => process.umask(umask));
  await new FileSystemStorage({ root }).save('a/b/c.txt', 'hello');
  t.is(await readFile(join(root, 'a/b/c.txt'), 'utf8'), 'hello');
  const modes = await Promise.all(['', 'a', 'a/b', 'a/b/c.txt'].map((path) => stat(join(root, path))));
  t.deepEqual(
    modes.map(({ mode }) => mode & 0o777),
    [0o755, 0o755, 0o755, 0o644],
  );
});

test.serial('a file system without hard links still never overwrites', async (t) => {
  const root = await folder(t, { a: 'first' });
  const { link } = fs;
  fs.link = () => Promise.reject(Object.assign(new Error('no links'), { code: 'ENOTSUP' }));
  t.teardown(() => (fs.link = link));
  const key = await new FileSystemStorage({ root }).save('a', 'second');
  t.deepEqual(await readdir(root), ['a', key]);
  t.deepEqual(
    [await readFile(join(root, 'a'), 'utf8'), await readFile(join(root, key), 'utf8')],
    ['first', 'second'],
  );
});

test('nothing is written or deleted through a symlink that leads out', async (t) => {
  const top = await folder(t, { 'root/a': '', 'outside/kept': '' });
  await symlink('../outside', join(top, 'root/out'));
  await symlink('../outside/new', join(top, 'root/dangling'));
  const storage = new FileSystemStorage({ root: join(top, 'root') });
  await t.throwsAsync(storage.save('out/new/a', 'x'), { message: /leads out of the storage/ });
  t.not(await storage.save('dangling', 'x'), 'dangling');
  await storage.delete('out/kept');
  t.deepEqual(await readdir(join(top, 'outside')), ['kept']);
});

test('what a folder cannot hold is a clear error', async (t) => {
  const root = await folder(t, { file: '', 'folder/a': '' });
  const storage = new FileSystemStorage({ root });
  for (const key of ['file/a', 'file/a/b']) {
    await t.throwsAsync(storage.save(key, 'x'), {
      code: 'INVALID_KEY',
      message: /needs a folder where there is a file/,
    });
  }
  await t.throwsAsync(storage.save('x'.repeat(256), 'x'), { message: /segment of more than 255 bytes/ });
  t.deepEqual(await readdir(root), ['file', 'folder']);
  t.regex(await storage.save('folder', 'x'), /^folder_/);
});

test('a file has a URL only with baseUrl', async (t) => {
  t.is(new FileSystemStorage({ root: '/srv' }).file('a').url, undefined);
  const open = new FileSystemStorage({ root: '/srv', baseUrl: 'https://cdn.example.com/media/' });
  t.is(await open.file('a b/é?.txt').url(), 'https://cdn.example.com/media/a%20b/%C3%A9%3F.txt');
});

test('later saves remove the drafts of a killed process once they are a day old', async (t) => {
  const [old, deep, fresh] = [
    `.upload-${randomUUID()}`,
    `sub/.upload-${randomUUID()}`,
    `.upload-${randomUUID()}`,
  ];
  const root = await folder(t, { [old]: '', [deep]: '', [fresh]: '', '.upload-mine': '' });
  const twoDaysAgo = Date.now() / 1000 - 2 * 86_400;
  for (const name of [old, deep, '.upload-mine']) await utimes(join(root, name), twoDaysAgo, twoDaysAgo);
  await new FileSystemStorage({ root }).save('sub/a', 'a');
  await until(() => !existsSync(join(root, old)));
  t.deepEqual(
    (await readdir(root, { recursive: true })).sort(),
    [fresh, '.upload-mine', 'sub', 'sub/a'].sort(),
  );
});

/** Makes functions of `fs` fail with the given codes until the test ends. */
function failWith(t, codes) {
  for (const [name, code] of Object.entries(codes)) {
    const original = fs[name];
    fs[name] = () => Promise.reject(Object.assign(new Error(code), { code }));
    t.teardown(() => (fs[name] = original));
  }
}

for (const link of ['EISDIR', 'EINVAL', 'EACCES']) {
  test.serial(`a file is saved where link() answers ${link}, and no time can be set`, async (t) => {
    const root = await folder(t, { a: 'first' });
    failWith(t, { link, utimes: 'EPERM' });
    const storage = new FileSystemStorage({ root });
    const keys = ['a', await storage.save('a', 'second'), await storage.save('b', 'third')];
    t.deepEqual(await readdir(root), keys);
    t.deepEqual(await Promise.all(keys.map((key) => readFile(join(root, key), 'utf8'))), [
      'first',
      'second',
      'third',
    ]);
  });
}

test.serial('without hard links, a failed rename leaves nothing new, and the old file whole', async (t) => {
  const root = await folder(t, { old: 'old' });
  failWith(t, { link: 'ENOTSUP', rename: 'EIO' });
  for (const [key, options] of [['new'], ['old'], ['old', { overwrite: true }]]) {
    await t.throwsAsync(new FileSystemStorage({ root }).save(key, 'x', options), { code: 'STORAGE_FAILED' });
    t.deepEqual(await readdir(root), ['old']);
  }
  t.is(await readFile(join(root, 'old'), 'utf8'), 'old');
});

test.serial('a save does not wait for the sweep of old drafts', async (t) => {
  const root = await folder(t);
  const { opendir } = fs;
  t.teardown(() => (fs.opendir = opendir));
  const sweeping = new Promise((resolve) => (fs.opendir = () => new Promise(resolve)));
  let key;
  void new FileSystemStorage({ root }).save('a', 'x').then((used) => (key = used));
  await sweeping;
  await until(() => key !== undefined);
  t.is(key, 'a');
});

test.serial('new folders keep the setgid bit, and files the group of the root', async (t) => {
  const root = await folder(t);
  const group = process.getgroups().find((id) => id !== process.getgid()) ?? process.getgid();
  await fs.chown(root, process.getuid(), group);
  await fs.chmod(root, 0o2775);
  const umask = process.umask(0o077);
  t.teardown(() => process.umask(umask));
  const storage = new FileSystemStorage({ root });
  for (const key of ['a/b/first', 'a/b/second']) {
    await storage.save(key, 'x');
    t.is((await stat(join(root, key))).gid, group);
  }
  for (const name of ['a', 'a/b']) t.is((await stat(join(root, name))).mode & 0o7777, 0o2755);
});

test("a draft's name is not a key", async (t) => {
  const draft = `.upload-${randomUUID()}`;
  const root = await folder(t, { [draft]: 'half' });
  const storage = new FileSystemStorage({ root });
  for (const key of [draft, `sub/${draft}`, draft.toUpperCase()]) {
    await t.throwsAsync(storage.save(key, 'x', { overwrite: true }), { code: 'INVALID_KEY' });
    await t.throwsAsync(storage.delete(key), { code: 'INVALID_KEY' });
    await t.throwsAsync(storage.file(key).stat(), { code: 'FILE_NOT_FOUND' });
  }
  t.is(await readFile(join(root, draft), 'utf8'), 'half');
  t.is(await storage.save('.upload-mine', 'x'), '.upload-mine');
});

test('overwrite replaces a folder only if no file is left in it', async (t) => {
  const root = await folder(t, { 'a/b/c': 'kept' });
  const storage = new FileSystemStorage({ root });
  await t.throwsAsync(storage.save('a', 'new', { overwrite: true }), { code: 'INVALID_KEY' });
  t.is(await readFile(join(root, 'a/b/c'), 'utf8'), 'kept');
  await storage.delete('a/b/c');
  t.is(await storage.save('a', 'new', { overwrite: true }), 'a');
  t.is(await readFile(join(root, 'a'), 'utf8'), 'new');
});

test.serial('a save that is aborted after its content has ended stores nothing', async (t) => {
  const root = await folder(t, { a: 'old' });
  const original = fs.utimes;
  t.teardown(() => (fs.utimes = original));
  for (const overwrite of [true, false]) {
    const controller = new AbortController();
    const reason = new Error('Cancelled');
    fs.utimes = (...args) => original(...args).then(() => controller.abort(reason));
    const saving = new FileSystemStorage({ root }).save('a', 'new', { overwrite, signal: controller.signal });
    await t.throwsAsync(saving, { is: reason });
    t.deepEqual(await readdir(root), ['a']);
    t.is(await readFile(join(root, 'a'), 'utf8'), 'old');
  }
});
