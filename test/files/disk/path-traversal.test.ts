import assert from 'node:assert/strict';
import fs from 'node:fs';
import { Agent } from 'node:http';
import { dirname, join, relative, resolve } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { mock } from 'node:test';
import test from 'ava';
import { takeSnapshot } from '../../../lib/files/take-snapshot.js';
import { cacheKeyOf, recallChecksum } from '../../../lib/files/zip/checksum-cache.js';
import {
  downloadView,
  FileSystemStorage,
  interceptDownloads,
  internalRedirect,
  LocalFile,
  ProxiedDownloadResponse,
  sendfile,
  storageView,
  xAccelRedirect,
  xSendfile,
  ZipFile,
} from '../../../lib/index.js';
import { beforehand, serve } from '../../helpers/app.js';
import { request, until } from '../../helpers/client.js';
import { filesIn, isKey, onEveryTree } from '../../helpers/traversal.js';

const POINTERS = ['x-accel-redirect', 'x-sendfile', 'location'];
const FILE_HEADERS = [...POINTERS, 'etag', 'last-modified', 'content-disposition', 'content-range'];

let opens = 0;

test.before(() => {
  // The caches take only files that have settled, and a full one takes a new file only by chance.
  const { now } = Date;
  Date.now = () => now() + 60_000;
  Math.random = () => 0;
  const { open } = fs;
  mock.method(fs, 'open', (...args) => {
    opens++;
    return open(...args);
  });
});

/** Serves middleware, which finds the client's path in `ctx.params.path`. */
async function start(t, middleware) {
  const route = beforehand((ctx) => (ctx.params = { path: ctx.query.path }));
  const app = await serve(t, route, ...middleware);
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  const ask = (path, headers = {}) =>
    request(`${app.url}/?path=${encodeURIComponent(path)}`, { agent, headers });
  return { ...app, ask };
}

const storageOf = (tree, options) => new FileSystemStorage({ root: tree.givenRoot, ...options });
const fileAt = (tree, path, options) => new LocalFile(path, { root: tree.givenRoot, ...options });
const fileView = (tree, options) => downloadView((ctx) => fileAt(tree, ctx.params.path, options));

const isPath = (path, tree) => !path.endsWith('/') && !tree.climbsOut(path);
const isVisibleKey = (path) => isKey(path) && !/(?:^|\/)\./.test(path);

function assertRefused({ status, text, headers }, path) {
  const shown = FILE_HEADERS.filter((name) => name in headers);
  assert.deepEqual({ path, status, text, shown }, { path, status: 404, text: 'Not Found', shown: [] });
}

/** The path that a server would open for a response, if `/protected` is its alias for `mediaRoot`. */
function offloadedPath({ headers }, mediaRoot) {
  if (headers['x-sendfile']) return decodeURIComponent(headers['x-sendfile']);
  const url = headers['x-accel-redirect'] ?? headers.location;
  return url && mediaRoot + decodeURIComponent(url.split('?')[0].replace(/^.*?\/protected/, ''));
}

/** Reads whatever the paths lead to with no root, as the owners would. Both caches then hold other users' files. */
async function warmCaches(tree) {
  for (const path of tree.paths) {
    const real = tree.realPathOf(path);
    if (real === undefined || !fs.statSync(real).isFile()) continue;
    const file = new LocalFile(resolve(tree.root, path));
    await text(await file.open());
    await buffer(await new ZipFile([file]).open());

    const before = opens;
    await text(await file.open());
    assert.equal(opens, before, `${path} is not in the small-file cache`);
    await assertChecksumIsCached(file);
  }
}

async function assertChecksumIsCached(file) {
  const key = cacheKeyOf(await takeSnapshot(file, {}, {}));
  assert.notEqual(recallChecksum(key), undefined, `${file.name} is not in the checksum cache`);
}

// Files

const INTERCEPTORS = {
  xAccelRedirect: (options) => xAccelRedirect({ mediaUrl: '/protected', ...options }),
  xSendfile: (options) => xSendfile({ server: 'lighttpd', ...options }),
  internalRedirect: (options) => internalRedirect({ mediaUrl: '/protected', ...options }),
};

const customInterceptor = interceptDownloads((download) => {
  const { path } = download.file;
  return path && new ProxiedDownloadResponse(download, { 'X-Sendfile': encodeURIComponent(path) });
});

const FILE_APIS = {
  LocalFile: { middleware: (tree) => [fileView(tree)] },
  sendfile: { middleware: (tree) => [(ctx) => sendfile(ctx, ctx.params.path, { root: tree.givenRoot })] },
  'storage.file': {
    middleware: (tree) => [downloadView((ctx) => storageOf(tree).file(ctx.params.path))],
    accepts: isKey,
  },
  storageView: { middleware: (tree) => [storageView(storageOf(tree))], accepts: isVisibleKey },
  'a redirect to baseUrl': {
    middleware(tree) {
      const baseUrl = `http://127.0.0.1/protected/${encodeURI(relative(tree.top, tree.root))}`;
      return [storageView(storageOf(tree, { baseUrl }), { serveMethod: 'redirect' })];
    },
    accepts: isVisibleKey,
    offloads: true,
  },
  'a custom interceptor': { middleware: (tree) => [customInterceptor, fileView(tree)], offloads: true },
};

for (const [name, interceptor] of Object.entries(INTERCEPTORS)) {
  FILE_APIS[`${name} with every user in its mediaRoot`] = {
    middleware: (tree) => [interceptor({ mediaRoot: tree.top }), fileView(tree)],
    offloads: true,
  };
}

for (const [name, { middleware, accepts = isPath, offloads = false }] of Object.entries(FILE_APIS)) {
  onEveryTree(`${name} serves every file inside the root, and no other`, async (t, tree, each) => {
    const app = await start(t, middleware(tree));
    let wasOffloaded = false;
    async function check(path) {
      const response = await app.ask(path);
      const expected = accepts(path, tree) ? tree.contentAt(path) : undefined;
      if (expected === undefined) return assertRefused(response, path);
      const offloaded = offloadedPath(response, tree.top);
      wasOffloaded ||= offloaded !== undefined;
      const content = offloaded ? fs.readFileSync(offloaded, 'utf8') : response.text;
      assert.deepEqual({ path, content }, { path, content: expected });
    }

    await each(tree.paths, check);
    await warmCaches(tree);
    const before = opens;
    await each(tree.paths, check);
    assert.equal(opens, before, 'a file was read although it was cached');
    assert.equal(wasOffloaded, offloads);
  });
}

for (const [name, interceptor] of Object.entries(INTERCEPTORS)) {
  onEveryTree(`${name} offloads nothing outside mediaRoot`, async (t, tree, each) => {
    const anyFile = downloadView((ctx) => new LocalFile(resolve(tree.root, ctx.params.path)));
    const app = await start(t, [interceptor({ mediaRoot: tree.givenRoot }), anyFile]);
    await each(tree.paths, async (path) => {
      const offloaded = offloadedPath(await app.ask(path), tree.root);
      if (offloaded || isKey(path)) {
        assert.equal(offloaded && fs.readFileSync(offloaded, 'utf8'), tree.contentAt(path), path);
      }
    });
  });

  // Without the disk, symlinks have to be trusted.
  onEveryTree(`${name} with checkFile: false names only paths below the root`, async (t, tree, each) => {
    const app = await start(t, [interceptor({ mediaRoot: tree.top, checkFile: false }), fileView(tree)]);
    await each(tree.paths, async (path) => {
      const response = await app.ask(path);
      const offloaded = offloadedPath(response, tree.top);
      if (offloaded) assert(offloaded.startsWith(`${tree.root}/`) && offloaded === resolve(offloaded), path);
      else if (isPath(path, tree) && tree.contentAt(path)) assert.equal(response.text, tree.contentAt(path));
      else assertRefused(response, path);
    });
  });
}

// Archives

/** Downloads an archive. Its end is asked for first, because a resume is what uses the checksum cache. */
async function downloadArchive(app, path) {
  const tail = await app.ask(path, { range: 'bytes=-100' });
  const whole = await app.ask(path);
  assert.equal(tail.status, 206, path);
  assert.deepEqual(tail.body, whole.body.subarray(-100), path);
  return filesIn(whole.body);
}

onEveryTree('a ZIP has every entry inside the root, and no other', async (t, tree, each) => {
  const view = downloadView((ctx) => new ZipFile([{ file: fileAt(tree, ctx.params.path), name: 'entry' }]));
  const app = await start(t, [view]);
  async function check(path) {
    const expected = isPath(path, tree) ? tree.contentAt(path) : undefined;
    if (expected === undefined) return assertRefused(await app.ask(path), path);
    assert.deepEqual(await downloadArchive(app, path), { entry: expected }, path);
    await assertChecksumIsCached(fileAt(tree, path));
  }
  await each(tree.paths, check);
  await warmCaches(tree);
  await each(tree.paths, check);
});

onEveryTree('fromFolder packs every folder inside the root, and nothing else', async (t, tree, each) => {
  const view = downloadView((ctx) => ZipFile.fromFolder(ctx.params.path, { root: tree.givenRoot }));
  const app = await start(t, [view]);
  async function check(path) {
    const real = tree.realPathOf(path);
    const isAllowed = tree.holds(real) && fs.statSync(real).isDirectory() && !tree.climbsOut(path);
    if (!isAllowed) return assertRefused(await app.ask(path), path);
    const files = await downloadArchive(app, path);
    assert('a.txt' in files, path);
    for (const [name, content] of Object.entries(files)) {
      assert.equal(content, tree.contentAt(join(real, name)), `${name} in ${path}`);
    }
    await assertChecksumIsCached(new LocalFile('a.txt', { root: real }));
  }
  // Most of the paths name files, and the folders that they are in are of more interest here.
  const paths = [...new Set([...tree.paths, ...tree.paths.map((path) => dirname(path))])];
  await each(paths, check);
  await warmCaches(tree);
  await each(paths, check);
});

// Deleting and saving

function assertOwnFilesAreGone(tree) {
  const left = ['a.txt', 'sub/a.txt', '..b.txt'].filter((path) => tree.contentAt(path));
  assert.deepEqual(left, []);
}

onEveryTree('a temporary file is deleted only inside the root', async (t, tree, each) => {
  const outside = tree.outside();
  const expected = new Map(tree.paths.map((path) => [path, tree.contentAt(path)]));
  const app = await start(t, [fileView(tree, { temporary: true })]);
  let asked = 0;
  await each(tree.paths, async (path) => {
    asked++;
    const response = await app.ask(path);
    // Another request may have deleted the file by now.
    if (response.status === 200) assert.equal(response.text, expected.get(path), path);
    else assertRefused(response, path);
  });
  await until(() => app.outcomes.length === asked);
  assert.deepEqual(tree.outside(), outside);
  assertOwnFilesAreGone(tree);
});

onEveryTree('storage.delete deletes only inside the root', async (_t, tree, each) => {
  const outside = tree.outside();
  await each(tree.paths, async (key) => {
    await storageOf(tree)
      .delete(key)
      .catch((error) => assert(!isKey(key) || /\\|\0/.test(key), error));
  });
  assert.deepEqual(tree.outside(), outside);
  assertOwnFilesAreGone(tree);
});

onEveryTree('storage.save writes only inside the root', async (_t, tree, each) => {
  const outside = tree.outside();
  const storage = storageOf(tree);
  const keys = [...tree.paths, ...tree.paths.map((path) => `${dirname(path)}/new/c.txt`)];
  await each([...new Set(keys)], async (key) => {
    const parent = tree.realPathOf(dirname(key).replace(/\/new$/, ''));
    const mustSave = isKey(key) && !/\\|\0/.test(key) && tree.holds(parent);
    const saved = await storage.save(key, key).catch((error) => assert(!mustSave, error));
    if (saved === undefined) return;
    assert(tree.holds(tree.realPathOf(saved)), key);
    assert.equal(await text(await storage.file(saved).open()), key);
  });
  assert.deepEqual(tree.outside(), outside);
});
