// Caches and shortcuts change which code runs. None of them may let out another user's bytes, or stale or torn ones.
import fs from 'node:fs';
import { rename, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, LocalFile, VirtualFile, ZipFile } from '../../../lib/index.js';
import { pathOf, serve } from '../../helpers/app.js';
import { until } from '../../helpers/client.js';
import { folder, MODIFIED, noise } from '../../helpers/files.js';

/** A folder whose files have one date and count as settled, so that every cache takes them. */
async function settled(t, files) {
  const top = await folder(t, files);
  for (const name of Object.keys(files)) fs.utimesSync(join(top, name), MODIFIED, MODIFIED);
  const { now } = Date;
  mock.method(Date, 'now', () => now() + 60_000);
  t.teardown(() => mock.restoreAll());
  return top;
}

/** Rewrites a file in place and sets its date back, so that only its ctime shows the change. */
function rewrite(path, content) {
  const { ctimeMs } = fs.statSync(path);
  while (fs.statSync(path).ctimeMs === ctimeMs) {
    fs.writeFileSync(path, content);
    fs.utimesSync(path, MODIFIED, MODIFIED);
  }
}

const serveRoot = (t, root) =>
  serve(
    t,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );

for (const size of [100, 200_000, 700_000]) {
  test.serial(`parallel requests for one path of ${size} bytes each obey their own root`, async (t) => {
    const files = { '1/a': noise(size, 1), '12/a': noise(size, 12) };
    const top = await settled(t, files);
    const view = downloadView(
      (ctx) => new LocalFile(join(top, pathOf(ctx)), { root: join(top, ctx.get('user')) }),
    );
    const app = await serve(t, view);
    async function ask(user, owner) {
      const { status, body } = await app.get(`/${owner}/a`, { user });
      if (user === owner) t.true(body.equals(files[`${owner}/a`]));
      else t.is(status, 404);
    }
    const everyPair = () => ['1', '12'].flatMap((user) => [ask(user, '1'), ask(user, '12')]);
    for (let round = 0; round < 3; round++) await Promise.all(Array.from({ length: 4 }, everyPair).flat());
  });
}

test.serial('a request never joins a lookup that began before it', async (t) => {
  const top = await settled(t, { 'root/sub/a': 'hello' });
  const app = await serveRoot(t, join(top, 'root'));
  t.is((await app.get('/sub/a')).text, 'hello');
  const { native } = fs.realpath;
  const held = [];
  const slow = mock.method(fs.realpath, 'native', (path, done) => {
    native(path, (...answer) => held.push(() => done(...answer)));
  });
  const early = app.get('/sub/a');
  await until(() => held.length > 0 && held.length === slow.mock.callCount());
  slow.mock.restore();
  await rename(join(top, 'root/sub'), join(top, 'outside'));
  await symlink('../outside', join(top, 'root/sub'));
  t.is((await app.get('/sub/a')).status, 404);
  for (const release of held) release();
  await early;
});

test.serial(
  'a small file that is rewritten during its one read is neither sent nor cached torn',
  async (t) => {
    const root = await settled(t, { a: 'old old' });
    const app = await serveRoot(t, root);
    const { read } = fs;
    const tearing = mock.method(fs, 'read', (fd, target, offset, length, position, done) => {
      tearing.mock.restore();
      read(fd, target, offset, length, position, (error, count) => {
        rewrite(join(root, 'a'), 'new new');
        target.write('new', 4);
        done(error, count);
      });
    });
    t.deepEqual([(await app.get('/a')).text, (await app.get('/a')).text], ['new new', 'new new']);
  },
);

for (const [how, concurrency] of [
  ['in its turn', undefined],
  ['ahead', 4],
]) {
  for (const size of [100, 300_000]) {
    for (const [what, change] of Object.entries({
      'rewritten under its old date': (top) => rewrite(join(top, 'root/a'), noise(size, 'new')),
      'swapped for a symlink to the outside'(top) {
        fs.rmSync(join(top, 'root/a'));
        fs.symlinkSync('../secret', join(top, 'root/a'));
      },
    })) {
      test.serial(`a ZIP entry of ${size} bytes that is read ${how} must not be ${what}`, async (t) => {
        const top = await settled(t, { 'root/a': noise(size), secret: noise(size, 'secret') });
        const zip = new ZipFile(
          [new VirtualFile('a', { name: 'first' }), new LocalFile('a', { root: join(top, 'root') })],
          { concurrency },
        );
        const archive = await zip.open();
        change(top);
        await t.throwsAsync(buffer(archive), { message: /The ZIP entry "a"/ });
      });
    }
  }
}

test.serial('a cached checksum serves neither another file nor a rewritten one', async (t) => {
  const top = await settled(t, { '1/a': noise(500, 1), '2/a': noise(500, 2) });
  const bytesOf = async (user, range?) =>
    buffer(await new ZipFile([new LocalFile('a', { root: join(top, user) })]).open({ range }));
  async function assertResumes(user) {
    const tail = await bytesOf(user, { start: 400, end: 600 });
    t.deepEqual(tail, (await bytesOf(user)).subarray(400, 601));
  }
  await assertResumes('1');
  await assertResumes('2');
  rewrite(join(top, '2/a'), noise(500, 3));
  await assertResumes('2');
});
