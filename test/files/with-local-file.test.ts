import { existsSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { Readable } from 'node:stream';
import test from 'ava';
import {
  FileChangedError,
  FileSystemStorage,
  LocalFile,
  VirtualFile,
  withLocalFile,
} from '../../lib/index.js';
import { folder } from '../helpers/files.js';

const textAt = (path) => readFileSync(path, 'utf8');
const generated = (open) => ({ name: 'a.txt', stat: async () => ({}), open });

test('a file on disk gives its own path, and stays even if it is temporary', async (t) => {
  const root = await folder(t, { 'a.txt': 'text' });
  const own = join(root, 'a.txt');
  const storage = new FileSystemStorage({ root });
  const files = [
    storage.file('a.txt'),
    storage.file('a.txt', { size: 4, etag: 'x' }),
    new LocalFile(own, { temporary: true }),
  ];
  for (const file of files) t.is(await withLocalFile(file, (path) => path), own);
  t.true(existsSync(own));
  await t.throwsAsync(withLocalFile(files[0], textAt, { maxBytes: 3 }), { code: 'FILE_TOO_LARGE' });
});

test('a path that leaves the root is not found', async (t) => {
  const top = await folder(t, { 'ann/a.txt': 'mine', 'anna/a.txt': 'hers' });
  const root = join(top, 'ann');
  symlinkSync(join(top, 'anna'), join(root, 'link'));
  for (const path of ['link/a.txt', '../anna/a.txt', 'missing']) {
    await t.throwsAsync(withLocalFile(new LocalFile(path, { root }), textAt), { code: 'FILE_NOT_FOUND' });
  }
});

test("a source with the app's own open() gives those bytes, and not the ones at its path", async (t) => {
  const path = join(await folder(t, { 'a.txt': 'secret' }), 'a.txt');
  class Redacted extends LocalFile {
    open = async () => Readable.from(['######']);
  }
  t.is(await withLocalFile(new Redacted(path), textAt), '######');
  t.is(await withLocalFile({ ...generated(() => Readable.from(['other'])), path }, textAt), 'other');
});

test('a copy is private, and keeps a plain extension', async (t) => {
  for (const [name, expected] of [
    ['-x.mp4', 'file.mp4'],
    ['a.tar.gz', 'file.tar.gz'],
    ['a.%d[0]', 'file'],
  ]) {
    const look = (path) => [basename(path), statSync(path).mode & 0o777, textAt(path)];
    t.deepEqual(await withLocalFile(new VirtualFile('text', { name }), look), [expected, 0o600, 'text']);
  }
});

test('a copy holds only the version that was read to its end', async (t) => {
  let attempts = 0;
  const file = generated(async function* () {
    yield ++attempts === 1 ? 'a long old version' : 'new';
    if (attempts === 1) throw new FileChangedError();
  });
  t.is(await withLocalFile(file, textAt), 'new');
});

test('a Content-Encoding is refused', async (t) => {
  const file = { ...generated(() => Readable.from(['x'])), stat: async () => ({ encoding: 'gzip' }) };
  await t.throwsAsync(withLocalFile(file, textAt), { code: 'SOURCE_IS_ENCODED' });
});

test.serial('the copy is removed however the call ends', async (t) => {
  const [temporary, before] = [await folder(t), process.env.TMPDIR];
  process.env.TMPDIR = temporary;
  t.teardown(() => (before === undefined ? delete process.env.TMPDIR : (process.env.TMPDIR = before)));
  const [abort, failure] = [new AbortController(), new FileChangedError()];
  const endingWith = (end) =>
    generated(async function* () {
      yield 'text';
      await end();
    });
  const whole = endingWith(() => {});
  let calls = 0;
  function failingUse() {
    calls++;
    throw failure;
  }

  t.true((await withLocalFile(whole, (path) => path)).startsWith(temporary));
  await t.throwsAsync(withLocalFile(whole, failingUse), { is: failure });
  await t.throwsAsync(withLocalFile(whole, failingUse, { maxBytes: 3 }), { code: 'FILE_TOO_LARGE' });
  await t.throwsAsync(
    withLocalFile(
      endingWith(() => Promise.reject(new Error('broken'))),
      failingUse,
    ),
  );
  const stalled = endingWith(() => new Promise(() => abort.abort(failure)));
  await t.throwsAsync(withLocalFile(stalled, failingUse, { signal: abort.signal }), { is: failure });
  t.is(calls, 1);
  t.deepEqual(readdirSync(temporary), []);
});
