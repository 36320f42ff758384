import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import {
  FileChangedError,
  FileSystemStorage,
  HttpFile,
  LocalFile,
  MemoryStorage,
  saveUpload,
  VirtualFile,
  ZipFile,
} from '../../lib/index.js';
import { listen } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';

const maxBytes = 1000;
const isMissing = (t, storage) => t.throwsAsync(storage.file('a').stat(), { code: 'FILE_NOT_FOUND' });
const fail = () => Promise.reject(new Error('broken'));

test('a source is released once, however the save ends', async (t) => {
  const storage = new MemoryStorage();
  for (const [outcome, fields, save] of [
    ['saved', {}, (file) => storage.save('saved', file)],
    ['saved', {}, (file) => saveUpload(storage, 'saved', file, { maxBytes })],
    ['INVALID_KEY', {}, (file) => storage.save('../a', file)],
    ['TypeError', {}, (file) => storage.save('a', file, { unknown: 1 })],
    ['TypeError', {}, (file) => saveUpload(undefined, 'a', file, { maxBytes })],
    ['UPLOAD_TOO_LARGE', {}, (file) => saveUpload(storage, 'a', file, { maxBytes: 1 })],
    ['Error', {}, (file) => saveUpload({ file() {}, save: fail }, 'a', file, { maxBytes })],
    ['Error', { stat: fail }, (file) => storage.save('a', file)],
    ['Error', { open: fail }, (file) => storage.save('a', file)],
    ['WRONG_LENGTH', { info: { size: 11 } }, (file) => storage.save('a', file)],
    ['SOURCE_IS_ENCODED', { info: { encoding: 'br' } }, (file) => storage.save('a', file)],
  ]) {
    let releases = 0;
    const file = plainFile(undefined, { ...fields, afterDownload: () => void releases++ });
    t.is(
      await save(file).then(
        () => 'saved',
        (error) => error.code ?? error.name,
      ),
      outcome,
    );
    t.is(releases, 1, outcome);
    t.true(
      file.opened.every((stream) => stream.destroyed),
      outcome,
    );
    await isMissing(t, storage);
  }
});

test.serial('a failed clean-up is a warning, and the key is still returned', async (t) => {
  const warned = once(process, 'warning');
  t.is(await new MemoryStorage().save('a', plainFile('x', { afterDownload: fail })), 'a');
  t.is((await warned)[0].code, 'CLEANUP_FAILED');
});

test("an archive is saved whole, and its entries' temporary files go", async (t) => {
  const root = await folder(t, { a: 'first', b: 'second' });
  const entries = (temporary) => ['a', 'b'].map((name) => new LocalFile(join(root, name), { temporary }));
  const expected = await buffer(await new ZipFile(entries(false), { name: 'a.zip' }).open());
  const storage = new MemoryStorage();
  await storage.save('a', new ZipFile(async () => entries(true), { name: 'a.zip' }));
  t.deepEqual(await buffer(await storage.file('a').open()), expected);
  t.deepEqual(await readdir(root), []);
});

test('a source that changes while it is opened is described again', async (t) => {
  const file = plainFile('new', {
    open: async () => (file.stats === 1 ? Promise.reject(new FileChangedError()) : Readable.from(['new'])),
  });
  const storage = new MemoryStorage();
  t.is(await text(await storage.file(await storage.save('a', file)).open()), 'new');
});

test("a source's own type is the default, unless it would let a script run", async (t) => {
  for (const [key, name, contentType, options, stored] of [
    ['a', 'b', 'image/png', {}, 'image/png'],
    ['a.jpg', 'b', 'image/png', {}, 'image/png'],
    ['a', 'b', 'image/png', { contentType: 'text/html' }, 'text/html'],
    ['a', 'b.pdf', undefined, {}, 'application/pdf'],
    ['a.csv', 'b.pdf', undefined, {}, undefined],
    ['a.csv', 'b', 'application/octet-stream', {}, undefined],
    ['a.png', 'b', 'text/html', {}, undefined],
    ['a', 'b.svg', undefined, {}, undefined],
    ['a.html', 'b', 'text/html; charset=gbk', {}, 'text/html; charset=gbk'],
  ]) {
    for (const save of [
      (storage, file) => storage.save(key, file, options),
      (storage, file) => saveUpload(storage, key, file, { ...options, maxBytes }),
    ]) {
      const storage = new MemoryStorage();
      await save(storage, new VirtualFile('x', { name, contentType }));
      t.is((await storage.file(key).stat()).contentType, stored, `${key} from ${name} as ${contentType}`);
    }
  }
});

test("an origin's file is copied, unless it has a Content-Encoding", async (t) => {
  const origin = await listen(t, (req, res) => {
    if (req.url === '/plain') res.writeHead(200, { 'content-type': 'text/csv' }).end('a,b');
    else res.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('a,b'));
  });
  const storage = new MemoryStorage();
  for (const known of [{}, { size: gzipSync('a,b').length }]) {
    await t.throwsAsync(storage.save('a', new HttpFile(`${origin.url}/gzip`, known)), {
      code: 'SOURCE_IS_ENCODED',
    });
  }
  await isMissing(t, storage);
  await storage.save('a', new HttpFile(`${origin.url}/plain`));
  t.like(await storage.file('a').stat(), { size: 3, contentType: 'text/csv' });
});

test('saveUpload gives a custom storage a stream, and no option that it may not know', async (t) => {
  const save = async (key, content, options) => {
    t.is(await text(content), 'x');
    t.deepEqual(Object.keys(options), ['contentType']);
    return key;
  };
  t.like(await saveUpload({ file() {}, save }, 'a', plainFile('x'), { maxBytes, overwrite: false }), {
    size: 1,
  });
});

test("a source's signal is aborted only if it was not read to its end", async (t) => {
  const signals = [];
  const file = new VirtualFile(({ signal }) => (signals.push(signal), ['12', '34']), { name: 'a' });
  await saveUpload(new MemoryStorage(), 'a', file, { maxBytes });
  await t.throwsAsync(saveUpload(new MemoryStorage(), 'a', file, { maxBytes: 1 }));
  t.deepEqual(
    signals.map(({ aborted }) => aborted),
    [false, true],
  );
});

test('a temporary file stays if a save over its own path fails', async (t) => {
  const root = await folder(t, { a: 'good' });
  const storage = new FileSystemStorage({ root });
  const own = () => new LocalFile(join(root, 'a'), { temporary: true });
  for (const save of [
    () => saveUpload(storage, 'a', own(), { overwrite: true, maxBytes: 1 }),
    () => saveUpload(storage, 'a', own(), { overwrite: true, maxBytes, sha256: '0'.repeat(64) }),
    () => storage.save('a', own(), { overwrite: true, signal: AbortSignal.abort() }),
  ]) {
    await t.throwsAsync(save, { any: true });
    t.is(await readFile(join(root, 'a'), 'utf8'), 'good');
  }
  await storage.save('b', own(), { overwrite: true });
  t.deepEqual(await readdir(root), ['b']);
});
