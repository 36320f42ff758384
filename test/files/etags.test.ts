// One URL gives each user their own file, and both users use one browser.
import { copyFile, mkdir, rename, rm, symlink, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { DownloadResponse, downloadView, FileSystemStorage, LocalFile, ZipFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { folder, MODIFIED } from '../helpers/files.js';
import { expectOnlyOffloads, front, FRONTS, nginxWith } from '../helpers/front.js';
import { testWith } from '../helpers/programs.js';

// These two words have one length and one CRC-32.
const CONTENT = { alice: 'plumless', bob: 'buckeroo' };

/** A folder in which each user has an `a.txt`, with the same size, date and checksum. */
async function twins(t, date = MODIFIED) {
  const top = await folder(t, { 'alice/a.txt': CONTENT.alice, 'bob/a.txt': CONTENT.bob });
  for (const user of ['alice', 'bob']) await utimes(join(top, user, 'a.txt'), date, date);
  return top;
}

async function retarget(link, target) {
  await rm(link, { force: true });
  await symlink(target, link);
}

const viewOf = (fileOf) => downloadView((ctx) => fileOf(ctx.get('user')));

/** Alice downloads. Then Bob revalidates and resumes her copy, as a browser would. */
async function takeTurns(site) {
  const { headers } = await site.get('/', { user: 'alice' });
  const conditions = {
    ...(headers.etag && { 'if-none-match': headers.etag }),
    ...(headers['last-modified'] && { 'if-modified-since': headers['last-modified'] }),
  };
  return {
    headers,
    again: await site.get('/', { user: 'alice', ...conditions }),
    revalidated: await site.get('/', { user: 'bob', ...conditions }),
    resumed: await site.get('/', { user: 'bob', range: 'bytes=2-', 'if-range': headers.etag ?? '"none"' }),
  };
}

async function assertKeptApart(t, site) {
  const { again, revalidated, resumed } = await takeTurns(site);
  t.is(again.status, 304);
  for (const { status, text } of [revalidated, resumed]) {
    t.is(status, 200);
    t.true(text.includes(CONTENT.bob));
  }
}

const SOURCES = {
  'a root for each user': (top, user) => new LocalFile('a.txt', { root: join(top, user) }),
  'one root': (top, user) => new LocalFile(`${user}/a.txt`, { root: top }),
  'no root': (top, user) => new LocalFile(join(top, user, 'a.txt')),
  'a storage for each user': (top, user) => new FileSystemStorage({ root: join(top, user) }).file('a.txt'),
  async 'a symlink to the file'(top, user) {
    await retarget(join(top, 'a.txt'), `${user}/a.txt`);
    return new LocalFile('a.txt', { root: top });
  },
  async 'a symlinked folder in the root'(top, user) {
    await retarget(join(top, 'current'), user);
    return new LocalFile('current/a.txt', { root: top });
  },
  async 'a symlinked folder and no root'(top, user) {
    await retarget(join(top, 'current'), user);
    return new LocalFile(join(top, 'current/a.txt'));
  },
  async 'a symlinked root'(top, user) {
    await retarget(join(top, 'current'), user);
    return new LocalFile('a.txt', { root: join(top, 'current') });
  },
};

for (const [how, source] of Object.entries(SOURCES)) {
  test(`two files with one size and date have different ETags, with ${how}`, async (t) => {
    const top = await twins(t);
    await assertKeptApart(
      t,
      await serve(
        t,
        viewOf((user) => source(top, user)),
      ),
    );
  });
}

const PLACEHOLDER = new Date(0);

for (const [what, date, entry] of [
  ['the files', MODIFIED, {}],
  ['the files with their crc32', MODIFIED, { crc32: crc32(CONTENT.alice) }],
  ['files that have only a crc32', PLACEHOLDER, { crc32: crc32(CONTENT.alice) }],
  ["files that have only the entry's date", PLACEHOLDER, { lastModified: MODIFIED }],
]) {
  test(`archives of ${what} have different ETags`, async (t) => {
    const top = await twins(t, date);
    const zipOf = async (user) =>
      new ZipFile([{ file: await SOURCES['a symlinked root'](top, user), ...entry }]);
    await assertKeptApart(t, await serve(t, viewOf(zipOf)));
  });
}

test('archives of two folders have different ETags', async (t) => {
  const root = await twins(t);
  await assertKeptApart(
    t,
    await serve(
      t,
      viewOf((user) => ZipFile.fromFolder(user, { root, name: 'a.zip' })),
    ),
  );
});

test("an archive's bytes do not depend on where its files are", async (t) => {
  const top = await twins(t);
  await copyFile(join(top, 'alice/a.txt'), join(top, 'bob/a.txt'));
  await utimes(join(top, 'bob/a.txt'), MODIFIED, MODIFIED);
  const bytesOf = async (user) => buffer(await new ZipFile([SOURCES['one root'](top, user)]).open());
  t.deepEqual(await bytesOf('alice'), await bytesOf('bob'));
});

test('a copy at the same path has the same ETag, by whichever way it is reached', async (t) => {
  const top = await twins(t);
  const etagsOf = async (file) => [(await file.stat()).etag, (await new ZipFile([file]).stat()).etag];
  const before = await etagsOf(SOURCES['no root'](top, 'alice'));
  // The copy has another inode and ctime, as it would on another machine.
  await copyFile(join(top, 'alice/a.txt'), join(top, 'copy'));
  await utimes(join(top, 'copy'), MODIFIED, MODIFIED);
  await rename(join(top, 'copy'), join(top, 'alice/a.txt'));
  for (const source of Object.values(SOURCES)) t.deepEqual(await etagsOf(await source(top, 'alice')), before);
  t.regex(before[0], /^"[\w-]{27}"$/);
});

test('folders whose real names are not UTF-8 are served, and kept apart', async (t) => {
  if (process.platform !== 'linux') return t.pass('Other systems refuse such names.');
  const top = await twins(t);
  await mkdir(join(top, 'links'));
  for (const [user, name] of Object.entries({ alice: '\xe9', bob: '\xe8' })) {
    const real = Buffer.from(join(top, name), 'latin1');
    await rename(join(top, user), real);
    await symlink(real, join(top, 'links', user));
  }
  await assertKeptApart(
    t,
    await serve(
      t,
      viewOf((user) => new LocalFile(join(top, 'links', user, 'a.txt'))),
    ),
  );
});

/** An app that offloads every download. Every byte must come from the proxy. */
async function offloading(t, server, optionsOf?) {
  const mediaRoot = await twins(t);
  const view = viewOf((user) => {
    const file = SOURCES['one root'](mediaRoot, user);
    return new DownloadResponse(file, optionsOf?.(user));
  });
  const app = await serve(t, FRONTS[server].offload({ mediaRoot }), view);
  expectOnlyOffloads(t, app);
  return { mediaRoot, app };
}

async function behind(t, server, optionsOf?) {
  const { app, mediaRoot } = await offloading(t, server, optionsOf);
  return front(t, server, app, { mediaRoot });
}

for (const server of Object.keys(FRONTS)) {
  testWith(...FRONTS[server].packages)(`${server} keeps the two files apart`, async (t) => {
    await assertKeptApart(t, await behind(t, server));
  });
}

for (const server of ['nginx', 'caddy']) {
  const testProxy = testWith(...FRONTS[server].packages);

  testProxy(`${server} keeps the two files apart with the etag option`, async (t) => {
    await assertKeptApart(t, await behind(t, server, (user) => ({ etag: `${user}-1` })));
  });

  testProxy(`${server} passes on no-store, so that a browser has no copy to revalidate`, async (t) => {
    const site = await behind(t, server, () => ({ cacheControl: 'no-store' }));
    t.like(await site.get('/', { user: 'alice' }), {
      text: CONTENT.alice,
      headers: { 'cache-control': 'no-store' },
    });
  });
}

testWith('nginx')('on the smallest nginx configuration, only no-store helps', async (t) => {
  const options = (user) => ({ etag: `${user}-1`, cacheControl: 'no-store' });
  const { app, mediaRoot } = await offloading(t, 'nginx', options);
  const locations = `location /protected/ { internal; alias ${mediaRoot}/; } location / { proxy_pass ${app.url}; }`;
  const { headers, revalidated } = await takeTurns(await nginxWith(t, locations));
  t.is(revalidated.status, 304);
  t.is(headers['cache-control'], 'no-store');
});
