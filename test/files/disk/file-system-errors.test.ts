// What a client and the app see when the file system refuses, or answers oddly.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { chmod, realpath } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { mock } from 'node:test';
import { promisify } from 'node:util';
import { runInNewContext } from 'node:vm';
import test from 'ava';
import { downloadView, FileSystemStorage, LocalFile } from '../../../lib/index.js';
import { pathOf, serve } from '../../helpers/app.js';
import { request, until } from '../../helpers/client.js';
import { folder, noise } from '../../helpers/files.js';

const ROUNDS = 40;

const FORBIDDEN_READ = `
  import Koa from 'koa';
  import { downloadView, LocalFile, ZipFile } from './dist/index.js';
  const app = new Koa().on('error', () => {}).use(downloadView(() => new LocalFile(process.argv[1])));
  const server = app.listen(0, '127.0.0.1');
  await new Promise((resolve) => server.on('listening', resolve));
  const statuses = new Set();
  for (let round = 0; round < ${ROUNDS}; round++) {
    await new ZipFile(Array(200).fill(new LocalFile('package.json'))).open();
    const response = await fetch('http://127.0.0.1:' + server.address().port);
    await response.arrayBuffer();
    statuses.add(response.status);
  }
  console.log([...statuses].join());
  process.exit();`;

test.serial("a file that Node's permission model forbids is 500 under load", async (t) => {
  const secret = join(await folder(t, { secret: 'theirs' }), 'secret');
  const { allowedNodeEnvironmentFlags: flags } = process;
  const modules = await realpath('node_modules');
  const readable = modules === resolve('node_modules') ? [resolve('.')] : [resolve('.'), modules];
  const args = [
    flags.has('--permission') ? '--permission' : '--experimental-permission',
    ...(flags.has('--allow-net') ? ['--allow-net'] : []),
    '--allow-worker',
    ...readable.map((path) => `--allow-fs-read=${path}/*`),
    '--input-type=module',
    '-e',
    FORBIDDEN_READ,
    secret,
  ];
  const env = { ...process.env, NODE_V8_COVERAGE: '' };
  t.is((await promisify(execFile)(process.execPath, args, { env })).stdout, '500\n');
});

// In a process of its own, which gives up root and can use up its descriptors.
const STARVED = `
  import fs from 'node:fs';
  import Koa from 'koa';
  import { downloadView, LocalFile } from './lib/index.ts';
  const app = new Koa().on('error', (error) => process.send(error.cause.code));
  app.use(async (ctx, next) => {
    const taken = [];
    try {
      while (ctx.querystring) taken.push(fs.openSync('/dev/null'));
    } catch {}
    await next().finally(() => taken.forEach((fd) => fs.closeSync(fd)));
  });
  app.use(downloadView((ctx) => new LocalFile(ctx.path.slice(1), { root: process.argv[1] })));
  const server = app.listen(0, '127.0.0.1', () => {
    if (process.getuid() === 0) process.setuid(65534);
    process.send(server.address().port);
  });`;

test('EACCES is 500 and EMFILE 503, each reported once, and the app goes on', async (t) => {
  const root = await folder(t, {
    small: 'a',
    large: noise(100_000),
    'closed-small': 'a',
    'closed-large': noise(100_000),
  });
  for (const name of ['closed-small', 'closed-large']) await chmod(join(root, name), 0);
  const node = [process.execPath, '--import=tsx', '--input-type=module', '-e', STARVED, root];
  const child = spawn('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...node], {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  t.teardown(() => child.kill());
  const [port] = await once(child, 'message');
  const reports = [];
  child.on('message', (code) => reports.push(code));
  const statuses = [];
  for (const path of ['closed-small', 'closed-large', 'small?starve', 'large?starve', 'small', 'large']) {
    statuses.push((await request(`http://127.0.0.1:${port}/${path}`)).status);
  }
  await until(() => reports.length >= 4);
  t.deepEqual(statuses, [500, 500, 503, 503, 200, 200]);
  t.deepEqual(reports, ['EACCES', 'EACCES', 'EMFILE', 'EMFILE']);
});

const serveRoot = (t, root, ...outer) =>
  serve(
    t,
    ...outer,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );

// This simulates Windows with libuv 1.49 and 1.50.
test.serial('a file is sent when lstat reports no device and fstat does', async (t) => {
  const root = await folder(t, { small: 'a', large: noise(1_000_000) });
  const { lstat } = fs;
  mock.method(fs, 'lstat', (path, done) =>
    lstat(path, (error, stats) => done(error, stats && Object.assign(stats, { dev: 0 }))),
  );
  t.teardown(() => mock.restoreAll());
  const app = await serveRoot(t, root);
  for (const path of ['/small', '/large']) t.like(await app.get(path), { status: 200, complete: true });
});

// This simulates Jest, where Node's errors come from another realm.
test.serial('errors that fail instanceof keep their meaning', async (t) => {
  const root = await folder(t);
  const foreign = ({ code }) => Object.assign(runInNewContext('new Error("foreign")'), { code });
  const { lstat } = fs;
  const { native } = fs.realpath;
  mock.method(fs, 'lstat', (path, done) =>
    lstat(path, (error, stats) => done(error && foreign(error), stats)),
  );
  mock.method(fs.realpath, 'native', (path, done) =>
    native(path, (error, real) => done(error && foreign(error), real)),
  );
  t.teardown(() => mock.restoreAll());
  t.is((await (await serveRoot(t, root)).get('/none')).status, 404);
  t.is(await new FileSystemStorage({ root }).save('a/b.txt', 'b'), 'a/b.txt');
});
