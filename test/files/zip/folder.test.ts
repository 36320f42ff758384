import { execFileSync } from 'node:child_process';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import { downloadView, ZipFile } from '../../../lib/index.js';
import { pathOf, serve, urlPath } from '../../helpers/app.js';
import { folder } from '../../helpers/files.js';
import { testWith } from '../../helpers/programs.js';
import { unzipped } from '../../helpers/zip.js';

const testUnzip = testWith('unzip', 'python3');
const namesIn = async (t, zip) => (await unzipped(t, await buffer(await zip.open()))).map(([name]) => name);

async function tree(t) {
  const files = ['album/b', 'album/a/z', 'album/.env', 'album/.git/c', 'album/skip/d', 'secret/e'];
  const top = await folder(t, Object.fromEntries(files.map((name) => [name, name])));
  const album = join(top, 'album');
  await mkdir(join(album, 'empty'));
  execFileSync('mkfifo', [join(album, 'fifo')]);
  const links = {
    link: 'b',
    out: '../secret',
    'out-file': '../secret/e',
    'a/up': '..',
    'a/self': '.',
    loop: 'loop',
    env: '.env',
  };
  for (const [name, target] of Object.entries(links)) await symlink(target, join(album, name));
  return { top, album };
}

testUnzip('a folder is sorted, has its empty folders, and leaves out what is unsafe', async (t) => {
  const { album } = await tree(t);
  const zip = ZipFile.fromFolder(`${album}/`);
  await writeFile(join(album, 'late'), '');
  t.deepEqual(
    [zip.name, await namesIn(t, zip)],
    ['album.zip', ['a/z', 'b', 'empty/', 'late', 'link', 'skip/d']],
  );
});

testUnzip('filter prunes folders, and dotFiles includes hidden ones', async (t) => {
  const { album } = await tree(t);
  const asked = [];
  const filter = (path) => (asked.push(path), !['skip', 'a/z'].includes(path));
  t.deepEqual(await namesIn(t, ZipFile.fromFolder(album, { filter, dotFiles: true })), [
    '.env',
    '.git/c',
    'a/',
    'b',
    'empty/',
    'env',
    'link',
  ]);
  t.false(asked.includes('skip/d'));
});

test('with root, a path from a client cannot leave it', async (t) => {
  const { top, album: root } = await tree(t);
  const app = await serve(
    t,
    downloadView((ctx) => ZipFile.fromFolder(pathOf(ctx), { root })),
  );
  for (const path of ['..', '../secret', '../album', 'out', join(top, 'secret'), 'none', 'b', 'a\0']) {
    t.like(await app.get(urlPath(path)), { status: 404, text: 'Not Found' }, path);
  }
  for (const path of ['.', 'a', 'empty']) t.is((await app.get(urlPath(path))).status, 200, path);
});

test('a folder with too many entries is refused while it is listed', async (t) => {
  const root = await folder(t, Object.fromEntries(Array.from({ length: 50 }, (_, at) => [`sub/${at}`, ''])));
  let asked = 0;
  await t.throwsAsync(ZipFile.fromFolder(root, { maxEntries: 10, filter: () => ++asked }).stat(), {
    code: 'TOO_MANY_ENTRIES',
  });
  t.true(asked <= 12);
  await t.notThrowsAsync(ZipFile.fromFolder(root, { maxEntries: 50 }).stat());
});

for (const [what, putInPlace] of Object.entries({
  vanishes: () => undefined,
  'becomes a file': (path) => writeFileSync(path, ''),
  'becomes a symlink that leads out': (path) => symlinkSync('../secret', path),
})) {
  // The filter runs between the listing of a folder's parent and its own.
  async function changingFolder(t, onMissing) {
    const top = await folder(t, { 'album/a': '', 'album/sub/b': '', 'album/z': '', 'secret/c': '' });
    function filter(path) {
      if (path !== 'sub') return true;
      rmSync(join(top, 'album/sub'), { recursive: true });
      putInPlace(join(top, 'album/sub'));
      return true;
    }
    return ZipFile.fromFolder(join(top, 'album'), { filter, onMissing });
  }

  testUnzip(`a subfolder that ${what} while it is listed is a missing entry`, async (t) => {
    const missing = [];
    const zip = await changingFolder(t, (name) => void missing.push(name));
    t.deepEqual(await namesIn(t, zip), ['a', 'z']);
    t.deepEqual(missing, ['sub/']);
    await t.throwsAsync((await changingFolder(t)).stat(), {
      name: 'FileNotFoundError',
      message: /"sub\/" was not found/,
    });
  });
}

testUnzip('a subfolder that vanishes after it was opened is a missing entry', async (t) => {
  const top = await folder(t, { a: '', 'sub/b': '' });
  function filter(path) {
    if (path === 'sub/b') rmSync(join(top, 'sub'), { recursive: true });
    return path !== 'sub/b';
  }
  const onMissing = (name) => ({ name: `lost ${name}` });
  t.deepEqual(await namesIn(t, ZipFile.fromFolder(top, { filter, onMissing })), ['a', 'lost sub/']);
});

testUnzip("dotFiles leaves out a storage's unfinished uploads", async (t) => {
  const draft = `.upload-${crypto.randomUUID()}`;
  const root = await folder(t, { [draft]: 'half', '.upload-notes': 'whole' });
  await symlink(draft, join(root, 'link'));
  t.deepEqual(await namesIn(t, ZipFile.fromFolder(root, { dotFiles: true })), ['.upload-notes']);
});

testUnzip('a name may have a million slashes', async (t) => {
  const root = await folder(t, { 'a/b/c': 'c' });
  const slashes = '/'.repeat(1_000_000);
  t.deepEqual(await namesIn(t, ZipFile.fromFolder(`a${slashes}b${slashes}`, { root })), ['c']);
});
