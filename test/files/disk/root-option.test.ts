// The `root` option, in races and under load. path-traversal.test.ts has the paths that a client may send.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, LocalFile, sendfile, ZipFile } from '../../../lib/index.js';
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

const serveRoot = (t, root, ...outer) =>
  serve(
    t,
    ...outer,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );

test.serial('a path that climbs above the root is 404, even if it comes back in', async (t) => {
  const root = await folder(t, { 'a.txt': 'a', 'sub/b': '' });
  const app = await serveRoot(t, root);
  t.is((await app.get('/a.txt')).text, 'a');
  for (const start of ['..', 'sub/../..', './..', `${root}/..`]) {
    t.is((await app.get(urlPath(`${start}/${basename(root)}/a.txt`))).status, 404, start);
  }
});

const ROUNDS = 40;
const AT_ONCE = 8;

/** Asks for many files in one turn of the event loop, as a burst of requests does. */
const burst = (root) => new ZipFile(Array(200).fill(new LocalFile('a.txt', { root }))).open();

for (const [name, route] of Object.entries({
  LocalFile: (root) => downloadView((ctx) => new LocalFile(join(root, pathOf(ctx)), { root })),
  sendfile: (root) => (ctx) => sendfile(ctx, join(root, pathOf(ctx)), { root }),
})) {
  test.serial(`${name}: a sibling whose name begins like the root is 404 under load`, async (t) => {
    const root = join(await folder(t, { '1/a.txt': 'mine', '12/a.txt': 'theirs' }), '1');
    const app = await serve(t, route(root));
    const answers = new Set();
    for (let round = 0; round < ROUNDS; round++) {
      await burst(root);
      const requests = Array.from({ length: AT_ONCE }, () => app.get('/..%2F12%2Fa.txt'));
      for (const { text } of await Promise.all(requests)) answers.add(text);
    }
    t.deepEqual([...answers], ['Not Found']);
    t.is((await app.get('/a.txt')).text, 'mine');
  });
}
