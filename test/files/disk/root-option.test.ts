import fs from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, LocalFile } from '../../../lib/index.js';
import { pathOf, serve, urlPath } from '../../helpers/app.js';
import { folder, noise } from '../../helpers/files.js';

async function start(t, files) {
  const top = await folder(t, files);
  t.teardown(() => mock.restoreAll());
  const view = downloadView((ctx) => new LocalFile(pathOf(ctx), { root: join(top, 'root') }));
  return { top, app: await serve(t, view) };
}

// The refusal is simulated, because no folder is closed to a test that runs as root.
test.serial('a closed folder is 500 inside the root, and 404 outside it', async (t) => {
  const { top, app } = await start(t, { 'root/a': 'a', 'other/a': 'a' });
  mock.method(fs, 'lstat', (_path, done) => done(Object.assign(new Error('closed'), { code: 'EACCES' })));
  t.is((await app.get(urlPath(join(top, 'root/a')))).status, 500);
  t.is((await app.get(urlPath(join(top, 'other/a')))).status, 404);
});

// It is still the same file, so no comparison of versions can notice the move.
test.serial('a file that moves out just before it is opened is not reached through a symlink', async (t) => {
  const { top, app } = await start(t, { 'root/a': noise(1_000_000) });
  const { open } = fs;
  function moveAndOpen(...args) {
    fs.renameSync(join(top, 'root/a'), join(top, 'moved'));
    fs.symlinkSync('../moved', join(top, 'root/a'));
    open(...args);
  }
  mock.method(fs, 'open', moveAndOpen, { times: 1 });
  t.is((await app.get('/a')).status, 404);
});
