// The `temporary` option deletes a file once its download has ended, however it ended.
import { once } from 'node:events';
import { readdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { downloads, downloadView, LocalFile, sendfile, xAccelRedirect, ZipFile } from '../../../lib/index.js';
import { afterwards, pathOf, serve, urlPath } from '../../helpers/app.js';
import { begin, until } from '../../helpers/client.js';
import { folder, noise } from '../../helpers/files.js';

// More than the system's socket buffers hold, so that a client that waits is in the middle of it.
const CONTENT = noise(30_000_000);

async function leaveEarly(app) {
  const response = await begin(app.url);
  await once(response, 'data');
  response.destroy();
  return { status: response.statusCode };
}

for (const [ending, status, ask, ...outer] of [
  ['a whole download', 200, (app) => app.get()],
  ['HEAD', 200, (app) => app.head()],
  ['304', 304, (app) => app.get('/', { 'if-none-match': '*' })],
  ['416', 416, (app) => app.get('/', { range: 'bytes=99999999-' })],
  ['an abort', 200, leaveEarly],
  ['a denial', 403, (app) => app.get(), downloads(), afterwards((ctx) => ctx.throw(403))],
  ['another body', 200, (app) => app.get(), afterwards((ctx) => (ctx.body = 'other'))],
]) {
  test.serial(`a temporary file is deleted after ${ending}`, async (t) => {
    const root = await folder(t, { a: CONTENT });
    const app = await serve(t, ...outer, (ctx) => sendfile(ctx, 'a', { root, temporary: true }));
    t.is((await ask(app)).status, status);
    await until(() => app.outcomes.length > 0);
    t.deepEqual(await readdir(root), []);
  });
}

test('a temporary file is never offloaded, and is deleted inside a ZIP too', async (t) => {
  const root = await folder(t, { a: 'mine', b: 'mine' });
  const temporary = (name) => new LocalFile(name, { root, temporary: true });
  const view = downloadView((ctx) => (ctx.path === '/zip' ? new ZipFile([temporary('b')]) : temporary('a')));
  const app = await serve(t, xAccelRedirect({ mediaRoot: root, mediaUrl: '/p', checkFile: false }), view);
  t.is((await app.get()).text, 'mine');
  t.like(await app.get('/zip'), { status: 200, complete: true });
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
  t.is((await app.get('/keep')).status, 200);
});
