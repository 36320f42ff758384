// A file that has become longer since its lookup is read only if it was appended to.
import fs from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, LocalFile, MemoryStorage, VirtualFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { folder, noise } from '../../helpers/files.js';

test.afterEach.always(() => mock.restoreAll());

/** A file that is rewritten, longer, after each of its first two lookups. */
async function rewrittenTwice(t, size) {
  const versions = [0, 1, 2].map((number) => noise(size + number, `version ${number}`));
  const path = join(await folder(t, { a: versions[0] }), 'a');
  const file = new LocalFile(path);
  const stat = file.stat.bind(file);
  const coming = versions.slice(1);
  file.stat = () => stat().finally(() => coming.length > 0 && fs.writeFileSync(path, coming.shift()));
  return { file, last: versions[2] };
}

for (const size of [100, 300_000]) {
  test.serial(`a download of ${size} bytes is not a longer rewrite cut short`, async (t) => {
    const { file, last } = await rewrittenTwice(t, size);
    const app = await serve(
      t,
      downloadView(() => file),
    );
    t.true(last.equals((await app.get()).body));
  });

  test.serial(`a save of ${size} bytes is not a longer rewrite cut short`, async (t) => {
    const { file, last } = await rewrittenTwice(t, size);
    const storage = new MemoryStorage();
    await storage.save('a', file);
    t.true(last.equals(await buffer(await storage.file('a').open())));
  });
}

for (const [change, isWhole] of [
  ['appendFileSync', true],
  ['writeFileSync', false],
]) {
  test.serial(`with If-None-Match, a ZIP ${isWhole ? 'survives' : 'fails after'} ${change}`, async (t) => {
    const path = join(await folder(t, { log: 'old' }), 'log');
    const { now } = Date;
    mock.method(Date, 'now', () => now() + 60_000);
    function changeLog() {
      fs[change](path, 'something longer');
      return 'a';
    }
    const entries = [new VirtualFile(changeLog, { name: 'a', size: 1 }), new LocalFile(path)];
    const app = await serve(
      t,
      downloadView(() => new ZipFile(entries)),
    );
    const { status, complete } = await app.get('/', { 'if-none-match': '"other"' });
    t.is(status === 200 && complete, isWhole);
  });
}

function beforeEachRead(change) {
  const { read } = fs;
  mock.method(fs, 'read', (...args) => {
    change();
    read(...args);
  });
}

test.serial('a rewrite in the middle of the lookup is not cut short', async (t) => {
  const path = join(await folder(t, { a: 'old' }), 'a');
  const coming = ['newer', 'the newest'];
  beforeEachRead(() => coming.length > 0 && fs.writeFileSync(path, coming.shift()));
  t.is(String(await buffer(await new LocalFile(path).open())), 'the newest');
});

test.serial('a log that grows before every read is sent', async (t) => {
  const path = join(await folder(t, { log: 'line\n'.repeat(2000) }), 'log');
  beforeEachRead(() => fs.appendFileSync(path, 'line\n'));
  t.regex(String(await buffer(await new LocalFile(path).open())), /^(line\n){2000,}$/);
});

test.serial('a quiet entry behind a subclass may be appended to before its turn', async (t) => {
  class Logged extends LocalFile {
    stat = (options) => super.stat(options);
  }
  const path = join(await folder(t, { log: 'old' }), 'log');
  const { now } = Date;
  mock.method(Date, 'now', () => now() + 60_000);
  const append = new VirtualFile(() => (fs.appendFileSync(path, 'new'), 'a'), { name: 'a', size: 1 });
  const archive = await buffer(await new ZipFile([append, new Logged(path)]).open());
  t.deepEqual([archive.includes('old'), archive.includes('oldnew')], [true, false]);
});

test.serial('a longer rewrite that keeps the zeros at the old end is not an append', async (t) => {
  const padded = (fill, zeros) => Buffer.concat([Buffer.alloc(2048, fill), Buffer.alloc(zeros)]);
  const path = join(await folder(t, { tar: padded(1, 8192) }), 'tar');
  const rewrite = () => (fs.writeFileSync(path, padded(2, 9000)), 'a');
  const archive = new ZipFile([new VirtualFile(rewrite, { name: 'a', size: 1 }), new LocalFile(path)]);
  await t.throwsAsync(async () => buffer(await archive.open()), { code: 'FILE_CHANGED' });
});
