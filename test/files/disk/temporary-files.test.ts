import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFile,
  chmod,
  open,
  readdir,
  rename,
  symlink,
  truncate,
  utimes,
  writeFile,
} from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { downloads, downloadView, LocalFile, sendfile, xAccelRedirect, ZipFile } from '../../../lib/index.js';
import { afterwards, KOAS, pathOf, serve, serveOn, urlPath } from '../../helpers/app.js';
import { abandon, begin, finish, request, until } from '../../helpers/client.js';
import { folder, noise } from '../../helpers/files.js';

// More than the system's socket buffers hold, so that a client that waits is in the middle of it.
const CONTENT = noise(30_000_000);

const CHANGES = {
  grows: [(path) => appendFile(path, 'more'), true],
  'is replaced': [(path) => writeFile(`${path}.new`, 'new').then(() => rename(`${path}.new`, path)), true],
  shrinks: [(path) => truncate(path, 20_000_000), false],
  'is rewritten, longer': [(path) => writeFile(path, noise(31_000_000, 'other')), false],
  'is changed in place': [
    async (path) => {
      const handle = await open(path, 'r+');
      await handle.write('changed', 29_000_000);
      await handle.close();
    },
    false,
  ],
};

for (const [koa, Koa] of KOAS) {
  for (const [change, [act, isWhole]] of Object.entries(CHANGES)) {
    test.serial(
      `${koa}: a file that ${change} while it is sent gives ${isWhole ? 'the old version' : 'a cut and one report'}`,
      async (t) => {
        const path = join(await folder(t, { a: CONTENT }), 'a');
        await utimes(path, 1700000000, 1700000000);
        const app = await serveOn(
          Koa,
          t,
          downloadView(() => new LocalFile(path)),
        );
        const response = await begin(app.url);
        await act(path);
        const { complete, body } = await finish(response);
        await until(() => app.outcomes.length > 0);
        t.deepEqual([complete, body.equals(CONTENT)], [isWhole, isWhole]);
        t.deepEqual(
          app.errors.map(({ code }) => code),
          isWhole ? [] : ['FILE_MODIFIED'],
        );
        t.like(app.outcomes, [{ result: isWhole ? 'completed' : 'failed' }]);
      },
    );
  }
}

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

for (const [ending, ask, ...outer] of [
  ['a whole download', (app) => app.get()],
  ['HEAD', (app) => app.head()],
  ['304', (app) => app.get('/', { 'if-none-match': '*' })],
  ['416', (app) => app.get('/', { range: 'bytes=99999999-' })],
  ['an abort', (app) => abandon(app.url)],
  ['a denial', (app) => app.get(), downloads(), afterwards((ctx) => ctx.throw(403))],
  ['another body', (app) => app.get(), afterwards((ctx) => (ctx.body = 'other'))],
]) {
  test.serial(`a temporary file is deleted after ${ending}`, async (t) => {
    const root = await folder(t, { a: CONTENT });
    const app = await serve(t, ...outer, (ctx) => sendfile(ctx, 'a', { root, temporary: true }));
    await ask(app);
    await until(() => app.outcomes.length > 0);
    t.deepEqual(await readdir(root), []);
  });
}

test('a temporary file is never handed off, and is deleted inside a ZIP too', async (t) => {
  const root = await folder(t, { a: 'mine', b: 'mine' });
  const temporary = (name) => new LocalFile(name, { root, temporary: true });
  const view = downloadView((ctx) => (ctx.path === '/zip' ? new ZipFile([temporary('b')]) : temporary('a')));
  const app = await serve(t, xAccelRedirect({ mediaRoot: root, mediaUrl: '/p', checkFile: false }), view);
  t.is((await app.get()).text, 'mine');
  await app.get('/zip');
  await until(() => app.outcomes.length === 2);
  t.deepEqual(await readdir(root), []);
});

test("a client's path deletes nothing outside the root", async (t) => {
  const top = await folder(t, { 'root/keep': '', secret: '' });
  await symlink('..', join(top, 'root/up'));
  const app = await serve(
    t,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root: join(top, 'root'), temporary: true })),
  );
  for (const path of ['../secret', 'up/secret', join(top, 'secret')]) {
    t.is((await app.get(urlPath(path))).status, 404);
  }
  await until(() => app.outcomes.length === 3);
  t.deepEqual(await readdir(top), ['root', 'secret']);
});
