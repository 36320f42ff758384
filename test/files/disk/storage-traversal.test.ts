// Path traversal through what a storage does beyond reading, saving and deleting one key.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { FileSystemStorage, withLocalFile, ZipFile } from '../../../lib/index.js';
import { filesIn, isKey, onEveryTree } from '../../helpers/traversal.js';

const storageOf = (tree) => new FileSystemStorage({ root: tree.givenRoot });
const isValid = (path) => isKey(path) && !/\0|(?:^|[/\\])\.\.(?:[/\\]|$)/.test(path);
const contentOf = (tree, key) => (isValid(key) ? tree.contentAt(key) : undefined);
const statusOf = (error) => error.status ?? assert.fail(error);
const read = (path) => fs.readFileSync(path, 'utf8');

/** The paths and the folders that they are in, with the deepest first. */
function foldersOf(tree) {
  const all = [...tree.paths, ...tree.paths.map((path) => dirname(path)), '', 'su', 'sub/', 'away/sub'];
  return [...new Set(all)].sort((a, b) => b.length - a.length);
}

/** The content of each regular file below a folder inside the root, by its name. No symlink is followed. */
function filesBelow(tree, folder) {
  const real = isValid(folder) ? tree.realPathOf(folder) : undefined;
  if (real !== join(tree.realRoot, folder) || !fs.statSync(real).isDirectory()) return {};
  return Object.fromEntries(regularFiles(real).map((path) => [relative(real, path), read(path)]));
}

function regularFiles(folder) {
  return fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return regularFiles(path);
    return entry.isFile() ? [path] : [];
  });
}

/** Adds a folder inside the root whose name begins like that of another. */
function addSibling(tree) {
  const path = join(tree.realRoot, 'sub2/a.txt');
  fs.mkdirSync(dirname(path));
  fs.writeFileSync(path, relative(tree.top, path));
}

onEveryTree('exists is true for every file inside the root, and no other', async (_t, tree, each) => {
  await each(tree.paths, async (key) => {
    assert.equal(await storageOf(tree).exists(key), contentOf(tree, key) !== undefined, key);
  });
});

onEveryTree('withLocalFile gives every file inside the root, and no other', async (_t, tree, each) => {
  await each(tree.paths, async (key) => {
    const path = await withLocalFile(storageOf(tree).file(key), (given) => given).catch(statusOf);
    assert.equal(path, contentOf(tree, key) === undefined ? 404 : tree.realPathOf(key), key);
  });
});

onEveryTree('list yields the files of a folder inside the root, and no others', async (_t, tree, each) => {
  addSibling(tree);
  async function keysIn(folder) {
    const listed = await Readable.from(storageOf(tree).list(folder)).toArray();
    return listed.map(({ key }) => key).sort();
  }
  assert.deepEqual(await keysIn(), ['..b.txt', 'a.txt', 'sub/a.txt', 'sub2/a.txt']);
  await each(foldersOf(tree), async (folder) => {
    const keys = Object.keys(filesBelow(tree, folder)).map((name) => `${folder}/${name}`);
    assert.deepEqual(await keysIn(folder).catch(statusOf), isValid(folder) ? keys.sort() : 400, folder);
  });
});

onEveryTree('fromStorage packs a folder inside the root, and nothing else', async (_t, tree, each) => {
  addSibling(tree);
  await each(foldersOf(tree), async (folder) => {
    const archive = ZipFile.fromStorage(storageOf(tree), folder, { dotFiles: true });
    const packed = await archive.open().then(buffer).then(filesIn, statusOf);
    const files = filesBelow(tree, folder);
    assert.deepEqual(packed, Object.keys(files).length > 0 ? files : 404, folder);
  });
});

onEveryTree('copy reads only inside the root', async (_t, tree, each) => {
  await each(tree.paths, async (key) => {
    const copied = await storageOf(tree)
      .copy(key, 'copy')
      .then((used) => read(join(tree.realRoot, used)), statusOf);
    assert.equal(copied, contentOf(tree, key) ?? 404, key);
  });
});

onEveryTree('move takes only from inside the root', async (_t, tree, each) => {
  const outside = tree.outside();
  const expected = new Map(tree.paths.map((key) => [key, contentOf(tree, key)]));
  await each(tree.paths, async (key) => {
    const moved = await storageOf(tree)
      .move(key, 'moved')
      .then((used) => read(join(tree.realRoot, used)), statusOf);
    // Another key may have led to the same file, which is gone by now.
    if (moved !== 404) assert.equal(moved, expected.get(key), key);
  });
  assert.deepEqual(tree.outside(), outside);
  const left = ['a.txt', 'sub/a.txt', '..b.txt'].filter((key) => tree.contentAt(key));
  assert.deepEqual(left, []);
});

for (const method of ['copy', 'move']) {
  onEveryTree(`${method} writes only inside the root`, async (_t, tree, each) => {
    const outside = tree.outside();
    let count = 0;
    await each(tree.paths, async (key) => {
      const source = `source${count++}`;
      fs.writeFileSync(join(tree.realRoot, source), key);
      const used = await storageOf(tree)[method](source, key, { overwrite: true }).catch(statusOf);
      if (used === key) assert(tree.holds(tree.realPathOf(dirname(key))), key);
      else assert.equal(read(join(tree.realRoot, source)), key);
    });
    assert.deepEqual(tree.outside(), outside);
    assert.equal(read(join(tree.realRoot, '..b.txt')), '..b.txt');
  });
}

onEveryTree('deleteFolder deletes only its folder inside the root', async (_t, tree, each) => {
  addSibling(tree);
  const outside = tree.outside();
  const storage = storageOf(tree);
  const others = foldersOf(tree).filter((folder) => folder !== 'sub');
  await each(others, async (folder) => {
    const result = await storage.deleteFolder(folder).catch(statusOf);
    assert(result === 400 || (result === 0 && isValid(folder)), folder);
  });
  fs.symlinkSync(join(tree.top, 'users'), join(tree.realRoot, 'sub/everyone'));
  assert.equal(await storage.deleteFolder('sub'), 1);
  const left = regularFiles(tree.realRoot).map((path) => relative(tree.realRoot, path));
  assert.deepEqual(left.sort(), ['..b.txt', 'a.txt', 'sub2/a.txt']);
  assert.deepEqual(tree.outside(), outside);
});
