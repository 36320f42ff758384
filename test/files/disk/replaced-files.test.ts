// A file that is replaced or deleted between two calls to the disk, before any of it has been sent.
import fs from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, LocalFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { folder, noise } from '../../helpers/files.js';

test.afterEach.always(() => mock.restoreAll());

/** Runs `change` before the first call of a method that `matches`. */
function before(method, change, matches?) {
  const original = fs[method];
  const { mock: spy } = mock.method(fs, method, (...args) => {
    if (!matches || matches(...args)) {
      spy.restore();
      change();
    }
    original(...args);
  });
}

async function download(t, file) {
  const view = downloadView(() => file);
  return (await serve(t, view)).get();
}

for (const [step, method, size] of [
  ['resolved', 'lstat', 10],
  ['read whole', 'open', 10],
  ['opened', 'open', 300_000],
]) {
  for (const isZipped of [false, true]) {
    const what = isZipped ? 'a ZIP entry' : 'a download';
    test.serial(`${what} follows a symlink that is swapped as its target is ${step}`, async (t) => {
      const root = await folder(t, { old: noise(size), new: 'the new target' });
      fs.symlinkSync('old', join(root, 'link'));
      fs.symlinkSync('new', join(root, 'next'));
      function swap() {
        fs.renameSync(join(root, 'next'), join(root, 'link'));
        fs.unlinkSync(join(root, 'old'));
      }
      before(method, swap, (path) => String(path).endsWith('old'));
      const file = new LocalFile('link', { root });
      const { status, body } = await download(t, isZipped ? new ZipFile([file]) : file);
      t.is(status, 200);
      t.true(body.includes('the new target'));
    });
  }
}

test.serial('a file that is deleted as it is opened is 404', async (t) => {
  const path = join(await folder(t, { a: 'old' }), 'a');
  before('open', () => fs.unlinkSync(path));
  t.like(await download(t, new LocalFile(path)), { status: 404 });
});

test.serial('a download starts again if its file is truncated before the first read', async (t) => {
  const path = join(await folder(t, { a: noise(300_000) }), 'a');
  const isContent = (_fd, _buffer, _offset, length) => length !== 4096;
  before('read', () => fs.writeFileSync(path, ''), isContent);
  const { status, body } = await download(t, new LocalFile(path));
  t.deepEqual([status, body.length], [200, 0]);
});
