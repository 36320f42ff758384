import fs from 'node:fs';
import { open, utimes, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { mock } from 'node:test';
import { runInNewContext } from 'node:vm';
import test from 'ava';
import { downloadView, FileSystemStorage, LocalFile, xAccelRedirect } from '../../../lib/index.js';
import { pathOf, serve, urlPath } from '../../helpers/app.js';
import { begin, finish } from '../../helpers/client.js';
import { folder, noise } from '../../helpers/files.js';

const serveRoot = (t, root, ...outer) =>
  serve(
    t,
    ...outer,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );

const OLD = noise(30_000_000);
const NEW = noise(31_000_000, 'new');

for (const [change, content, keepsTime] of [
  ['longer, with the same first KiB', Buffer.concat([OLD.subarray(0, 1024), NEW])],
  ['longer, with the same first 20 MB', Buffer.concat([OLD.subarray(0, 2e7), NEW.subarray(2e7)])],
  ['longer, with a change near the start only', Buffer.concat([OLD, NEW.subarray(0, 9)]).fill(0, 5000, 5100)],
  ['with the same size and mtime', NEW.subarray(0, OLD.length), true],
]) {
  test.serial(`a file that is rewritten in place ${change} does not complete`, async (t) => {
    const root = await folder(t, { a: OLD });
    await utimes(join(root, 'a'), 1700000000, 1700000000);
    const app = await serveRoot(t, root);
    const response = await begin(`${app.url}/a`);
    const handle = await open(join(root, 'a'), 'r+');
    await handle.writeFile(content);
    if (keepsTime) await handle.utimes(1700000000, 1700000000);
    await handle.close();
    t.false((await finish(response)).complete);
    t.like(app.errors, [{ code: 'FILE_MODIFIED' }]);
  });
}

for (const seconds of [1, 315532800, 499162500]) {
  test.serial(`the placeholder mtime ${seconds} is no validator, in Node or behind nginx`, async (t) => {
    const root = await folder(t);
    await writeFile(join(root, 'a'), 'new');
    await utimes(join(root, 'a'), seconds, seconds);
    for (const outer of [[], [xAccelRedirect({ mediaRoot: root, mediaUrl: '/p' })]]) {
      const app = await serveRoot(t, root, ...outer);
      for (const headers of [
        { 'if-none-match': `"3-${seconds}000000"` },
        { 'if-modified-since': new Date(seconds * 1000).toUTCString() },
      ]) {
        t.like(await app.get('/a', headers), { status: 200, text: 'new', headers: { etag: undefined } });
      }
    }
  });
}

test.serial('a path that climbs above the root is 404, even if it comes back in', async (t) => {
  const root = await folder(t, { 'a.txt': 'a', 'sub/b': '' });
  const app = await serveRoot(t, root);
  for (const start of ['..', 'sub/../..', './..', `${root}/..`]) {
    t.is((await app.get(urlPath(`${start}/${basename(root)}/a.txt`))).status, 404, start);
  }
});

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
  const [{ lstat }, { realpath }] = [fs, fs.promises];
  mock.method(fs, 'lstat', (path, done) =>
    lstat(path, (error, stats) => done(error && foreign(error), stats)),
  );
  mock.method(fs.promises, 'realpath', (path) =>
    realpath(path).catch((error) => Promise.reject(foreign(error))),
  );
  t.teardown(() => mock.restoreAll());
  t.is((await (await serveRoot(t, root)).get('/none')).status, 404);
  t.is(await new FileSystemStorage({ root }).save('a/b.txt', 'b'), 'a/b.txt');
});
