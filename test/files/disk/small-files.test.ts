import fs from 'node:fs';
import { rename, rm, symlink, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, FileSystemStorage, LocalFile } from '../../../lib/index.js';
import { afterwards, pathOf, serve } from '../../helpers/app.js';
import { folder, noise } from '../../helpers/files.js';

/** Serves a folder with the clock a minute ahead, so that its files count as settled. */
async function start(t, files, { ahead = 60_000, file, outer = [] } = {}) {
  const top = await folder(t, files);
  const root = join(top, 'root');
  const { now } = Date;
  mock.method(Date, 'now', () => now() + ahead);
  const open = mock.method(fs, 'open');
  t.teardown(() => mock.restoreAll());
  const app = await serve(
    t,
    ...outer,
    downloadView((ctx) => file?.(root, pathOf(ctx)) ?? new LocalFile(pathOf(ctx), { root })),
  );
  const read = async (path) => (await app.get(path)).text;
  return { top, root, app, read, opens: () => open.mock.callCount() };
}

test.serial('a settled file is read once', async (t) => {
  const { app, read, opens } = await start(t, { 'root/a': 'hello' });
  t.deepEqual(
    [await read('/a'), await read('/a'), (await app.get('/a', { range: 'bytes=1-2' })).text],
    ['hello', 'hello', 'el'],
  );
  t.is(opens(), 1);
});

for (const [what, settings] of Object.entries({
  'a file that changed moments ago': { ahead: -60_000 },
  'cache: false': { file: (root, path) => new LocalFile(path, { root, cache: false }) },
  'a storage with cache: false': {
    file: (root, path) => new FileSystemStorage({ root, cache: false }).file(path),
  },
})) {
  test.serial(`${what} is read every time`, async (t) => {
    const { read, opens } = await start(t, { 'root/a': 'hello' }, settings);
    t.deepEqual([await read('/a'), await read('/a'), opens()], ['hello', 'hello', 2]);
  });
}

test.serial('old bytes are never sent, even with the same size and mtime', async (t) => {
  const { root, read } = await start(t, { 'root/a': 'first' });
  const path = join(root, 'a');
  await utimes(path, 1, 1);
  t.is(await read('/a'), 'first');
  // The clock is ahead, so only a real tick of the file system's own tells the two apart.
  const { ctimeMs } = fs.statSync(path);
  while (fs.statSync(path).ctimeMs === ctimeMs) await writeFile(path, 'other').then(() => utimes(path, 1, 1));
  t.is(await read('/a'), 'other');
  await rm(path);
  t.is(await read('/a'), 'Not Found');
});

test.serial('a kept file is checked against the root on every request', async (t) => {
  const { top, root, read } = await start(t, { 'root/sub/a': 'hello' });
  t.is(await read('/sub/a'), 'hello');
  await rename(join(root, 'sub'), join(top, 'outside'));
  await symlink('../outside', join(root, 'sub'));
  t.is(await read('/sub/a'), 'Not Found');
});

test.serial('middleware that changes a body does not change what is kept', async (t) => {
  const { read } = await start(
    t,
    { 'root/a': 'hello' },
    { outer: [afterwards((ctx) => ctx.querystring && ctx.body.fill('x'))] },
  );
  t.deepEqual(
    [await read('/a?spoil'), await read('/a?spoil'), await read('/a')],
    ['xxxxx', 'xxxxx', 'hello'],
  );
});

test.serial('no more than 8 MiB is kept', async (t) => {
  const names = Array.from({ length: 200 }, (_, at) => String(at));
  const { read, opens } = await start(
    t,
    Object.fromEntries(names.map((name) => [`root/${name}`, Buffer.alloc(65536)])),
  );
  for (const name of [...names, ...names]) t.is((await read(`/${name}`)).length, 65536);
  t.true(opens() >= 400 - 128);
  t.true(opens() < 400, 'some files are kept');
});

test.serial('a kept file of 256 KiB is shared with the socket, but not with middleware', async (t) => {
  const content = noise(256 * 1024);
  const spoil = afterwards((ctx) => ctx.querystring && ctx.body.pause().on('data', (chunk) => chunk.fill(0)));
  const { app, opens } = await start(t, { 'root/a': content }, { outer: [spoil] });
  // The cache may be full, and then admits a file only now and then.
  for (let before; before !== opens(); await app.get('/a')) before = opens();
  t.is((await app.get('/a?spoil')).status, 200);
  t.true((await app.get('/a')).body.equals(content));
  t.true((await app.get('/a', { range: 'bytes=9-' })).body.equals(content.subarray(9)));
});
