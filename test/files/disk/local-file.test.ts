import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { appendFile, rename, rm, symlink, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import Router from '@koa/router';
import test from 'ava';
import fc from 'fast-check';
import { downloadView, FileNotFoundError, LocalFile } from '../../../lib/index.js';
import { pathOf, serve, urlPath } from '../../helpers/app.js';
import { folder } from '../../helpers/files.js';
import { forAll } from '../../helpers/property.js';

async function tree(t) {
  const top = await folder(t, {
    'root/a.txt': 'inside',
    'root/sub/b.txt': 'inside',
    'root2/a.txt': 'secret',
    'secret.txt': 'secret',
  });
  const links = {
    in: 'sub/b.txt',
    down: 'sub',
    out: '../secret.txt',
    up: '..',
    loop: 'loop',
    broken: 'none',
  };
  for (const [name, target] of Object.entries(links)) await symlink(target, join(top, 'root', name));
  await symlink('root', join(top, 'current'));
  return { top, root: join(top, 'root') };
}

test('a path that names no regular file inside the root is 404, and shows no path', async (t) => {
  const { top, root } = await tree(t);
  execFileSync('mkfifo', [join(root, 'fifo')]);
  const app = await serve(
    t,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );
  for (const path of [
    ...[
      '',
      '.',
      'none',
      'sub',
      'fifo',
      'a.txt/',
      'a.txt/b',
      'a.txt\0',
      'x'.repeat(300),
      'x/'.repeat(3000) + 'x',
    ],
    ...['../secret.txt', '../root2/a.txt', 'sub/../../secret.txt', join(top, 'secret.txt'), '/dev/zero'],
    ...['out', 'up/secret.txt', 'loop', 'broken', '%2e%2e/secret.txt'],
  ]) {
    t.like(await app.get(urlPath(path)), { status: 404, text: 'Not Found' }, path);
  }
});

test('what resolves inside the root is sent, also when the root is a symlink', async (t) => {
  const { top, root: real } = await tree(t);
  for (const root of [real, `${real}/`, join(top, 'current')]) {
    const app = await serve(
      t,
      downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
    );
    for (const path of ['a.txt', 'sub/b.txt', 'sub/../a.txt', 'in', 'down/b.txt', join(real, 'a.txt')]) {
      t.like(await app.get(urlPath(path)), { status: 200, text: 'inside' }, path);
    }
  }
});

test('no path leads out of the root', async (t) => {
  const { top, root } = await tree(t);
  const segment = fc.constantFrom('..', '.', '', 'sub', 'up', 'down', 'root', 'root2', top, '\\', '%2e%2e');
  const last = fc.constantFrom('a.txt', 'b.txt', 'secret.txt', 'in', 'out');
  let found = 0;
  await forAll(
    t,
    [fc.array(segment, { maxLength: 4 }), last],
    async (folders, name) => {
      const file = new LocalFile([...folders, name].join('/'), { root });
      const stream = await file.open().catch((error) => assert(error instanceof FileNotFoundError));
      if (stream) assert.equal(await text(stream), 'inside');
      if (stream) found++;
    },
    2000,
  );
  t.true(found > 100);
});

test('without a root, symlinks are followed and .. is 404', async (t) => {
  const { root } = await tree(t);
  t.is(await text(await new LocalFile(`${root}/out`).open()), 'secret');
  await t.throwsAsync(new LocalFile(`${root}/sub/../a.txt`).stat(), { instanceOf: FileNotFoundError });
});

test("a router's parameter is not decoded twice", async (t) => {
  const root = await folder(t, { '100%.txt': 'percent', 'a%20b': 'encoded', 'a b': 'space' });
  const view = downloadView((ctx) => new LocalFile(ctx.params.name, { root }));
  const app = await serve(t, new Router().get('/:name', view).routes());
  t.is((await app.get('/100%25.txt')).text, 'percent');
  t.is((await app.get('/a%2520b')).text, 'encoded');
});

test('a change within one second gives a new ETag, and the old one resumes nothing', async (t) => {
  const path = join(await folder(t, { a: 'first' }), 'a');
  const app = await serve(
    t,
    downloadView(() => new LocalFile(path)),
  );
  await utimes(path, 1700000000.25, 1700000000.25);
  const { headers } = await app.get();
  t.is((await app.get('/', { 'if-modified-since': headers['last-modified'] })).status, 304);
  await writeFile(path, 'other');
  await utimes(path, 1700000000.75, 1700000000.75);
  t.like(await app.get('/', { range: 'bytes=2-', 'if-range': headers.etag }), { status: 200, text: 'other' });
});

/** Changes the file right after its first `stat()`. */
function changing(file, change) {
  const stat = file.stat.bind(file);
  file.stat = async () => {
    const info = await stat();
    file.stat = stat;
    await change();
    return info;
  };
  return file;
}

test('a file replaced between stat and open is sent as one whole version', async (t) => {
  const root = await folder(t, { a: 'old', b: 'the new one' });
  const replace = () => rename(join(root, 'b'), join(root, 'a'));
  const app = await serve(
    t,
    downloadView(() => changing(new LocalFile('a', { root }), replace)),
  );
  t.like(await app.get(), { status: 200, text: 'the new one', headers: { 'content-length': '11' } });
});

test('a file deleted between stat and open, or swapped for a link out, is 404', async (t) => {
  const { root } = await tree(t);
  const changes = {
    'a.txt': () => rm(join(root, 'a.txt')),
    'sub/b.txt': () => rename(join(root, 'out'), join(root, 'sub/b.txt')),
  };
  const app = await serve(
    t,
    downloadView((ctx) => changing(new LocalFile(pathOf(ctx), { root }), changes[pathOf(ctx)])),
  );
  for (const path in changes) {
    t.like(await app.get(`/${path}`), { status: 404, headers: { etag: undefined } });
  }
});

test('a log that grows all the time is sent up to the declared length', async (t) => {
  const path = join(await folder(t, { log: 'a' }), 'log');
  const file = new LocalFile(path);
  const stat = file.stat.bind(file);
  file.stat = () => stat().finally(() => appendFile(path, 'b'));
  const app = await serve(
    t,
    downloadView(() => file),
  );
  t.like(await app.get(), { status: 200, text: 'ab', complete: true });
});

test('open() refuses another version than the one described', async (t) => {
  const path = join(await folder(t, { a: 'old' }), 'a');
  const info = await new LocalFile(path).stat();
  t.is(await text(await new LocalFile(path).open({ info, range: { start: 1, end: 2 } })), 'ld');
  await writeFile(path, 'newer');
  await t.throwsAsync(new LocalFile(path).open({ info }), { code: 'FILE_CHANGED' });
});
