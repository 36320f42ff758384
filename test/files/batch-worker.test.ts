// Under load, small files are read by a worker thread. Every guarantee must hold there too.
import { execFile, execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { rename, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { mock } from 'node:test';
import { promisify } from 'node:util';
import test from 'ava';
import { downloadView, LocalFile, ZipFile } from '../../lib/index.js';
import { pathOf, serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise } from '../helpers/files.js';

const NAMES = Array.from({ length: 32 }, (_, at) => `sub/${at}`);
const FILES = Object.fromEntries(NAMES.map((name) => [`root/${name}`, `I am ${name}`]));

test.serial('the worker gives the same answers as the thread pool', async (t) => {
  const large = noise(300_000);
  const top = await folder(t, { ...FILES, 'root/large': large, 'root/empty': '', 'outside/a': 'secret' });
  const root = join(top, 'root');
  await symlink('../outside', join(root, 'out'));
  await symlink('../../outside/a', join(root, 'sub/out'));
  await symlink('0', join(root, 'sub/in'));
  execFileSync('mkfifo', [join(root, 'fifo')]);
  // With the clock set back, no file counts as settled, so the cache answers nothing.
  const { now } = Date;
  mock.method(Date, 'now', () => now() - 60_000);
  const lstat = mock.method(fs, 'lstat');
  t.teardown(() => mock.restoreAll());
  const app = await serve(
    t,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );
  const read = async (path) => (await app.get(`/${path}`)).text;

  // Describing an archive asks for many files at once, and so starts the worker.
  const startWorker = () =>
    until(async () => {
      await new ZipFile(
        Array(20)
          .fill(NAMES)
          .flat()
          .map((name) => new LocalFile(name, { root })),
      ).open();
      lstat.mock.resetCalls();
      return (await read('sub/1')) === 'I am sub/1' && lstat.mock.callCount() === 0;
    });
  await startWorker();
  t.deepEqual(
    await Promise.all(NAMES.map(read)),
    NAMES.map((name) => `I am ${name}`),
  );
  t.deepEqual([await read('empty'), await read('sub/in')], ['', 'I am sub/0']);
  t.true((await app.get('/large')).body.equals(large));
  t.is((await app.get('/sub/2', { range: 'bytes=5-7' })).text, 'sub');
  for (const path of ['out/a', 'sub/out', 'fifo', 'sub', 'none', 'none/a']) {
    t.is(await read(path), 'Not Found', path);
  }

  await startWorker();
  await writeFile(join(root, 'sub/3'), 'changed');
  t.is(await read('sub/3'), 'changed');
  await rename(join(root, 'sub'), join(top, 'moved'));
  await symlink('../moved', join(root, 'sub'));
  t.is(await read('sub/3'), 'Not Found');
});

const SCRIPT = `
  import threads from 'node:worker_threads';
  import { syncBuiltinESMExports } from 'node:module';
  import { buffer } from 'node:stream/consumers';
  const [root, mode] = process.argv.slice(1);
  const { Worker } = threads;
  let started = 0;
  threads.Worker = function (source, options) {
    started++;
    if (mode === 'is forbidden') throw new Error('no workers');
    return new Worker({ crashes: 'throw 1', hangs: 'for (;;);' }[mode] ?? source, options);
  };
  syncBuiltinESMExports();
  const { ZipFile } = await import('./lib/index.ts');
  const sizes = new Set();
  for (let round = 0; round < 3; round++) sizes.add((await buffer(await ZipFile.fromFolder(root).open())).length);
  console.log(sizes.size, started);`;

for (const mode of ['works', 'is forbidden', 'crashes', 'hangs']) {
  test.serial(`files are read and the process exits if the worker ${mode}`, async (t) => {
    const root = await folder(t, Object.fromEntries(Array.from({ length: 320 }, (_, at) => [at, 'a'])));
    const args = ['--import=tsx', '--input-type=module', '-e', SCRIPT, root, mode];
    t.is((await promisify(execFile)(process.execPath, args)).stdout, '1 1\n');
  });
}
