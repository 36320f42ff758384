// Names on disk that are not UTF-8, as old shares and unpacked archives have them. Only Linux can store them.
import { mkdir, symlink, utimes, writeFile } from 'node:fs/promises';
import { buffer, text } from 'node:stream/consumers';
import test from 'ava';
import fc from 'fast-check';
import { fromDisk, toDisk } from '../../../lib/files/disk/path-bytes.js';
import { LocalFile, ZipFile } from '../../../lib/index.js';
import { folder, hashOf, MODIFIED } from '../../helpers/files.js';
import { testWith } from '../../helpers/programs.js';
import { forAll } from '../../helpers/property.js';
import { unzipped } from '../../helpers/zip.js';

const isLinux = process.platform === 'linux';
const testOnLinux = isLinux ? test : test.skip;
const testUnzip = isLinux ? testWith('unzip', 'python3') : test.skip;

/** Each character of these names stands for one byte. */
async function tree(t, files, links = {}) {
  const top = await folder(t);
  const at = (name) => Buffer.concat([Buffer.from(`${top}/`), Buffer.from(name, 'latin1')]);
  for (const [name, content] of Object.entries(files)) {
    await mkdir(at(name.replace(/[^/]*$/, '')), { recursive: true });
    if (name.endsWith('/')) continue;
    await writeFile(at(name), content);
    await utimes(at(name), MODIFIED, MODIFIED);
  }
  for (const [name, target] of Object.entries(links)) await symlink(Buffer.from(target, 'latin1'), at(name));
  return top;
}

async function holds(t, zip, expected) {
  const entries = await unzipped(t, await buffer(await zip.open()));
  t.deepEqual(
    entries.sort(),
    Object.entries(expected)
      .map(([name, content]) => [name, hashOf(content)])
      .sort(),
  );
}

testUnzip('files and folders in Latin-1, GBK and Shift-JIS are included under valid names', async (t) => {
  const top = await tree(t, {
    'caf\xe9.txt': 'Latin-1',
    'caf\xe8.txt': 'one other byte',
    'caf\xc3\xa9.txt': 'UTF-8',
    'caf\xef\xbf\xbd.txt': 'a real replacement character',
    '\xb1\xa8\xb8\xe6/\xc3\xa9.txt': 'GBK',
    '\x95\\.txt': 'Shift-JIS, whose second byte is a backslash',
    '\xff/': '',
  });
  await holds(t, ZipFile.fromFolder(top), {
    'caf%E9.txt': 'Latin-1',
    'caf%E8.txt': 'one other byte',
    'café.txt': 'UTF-8',
    'caf\ufffd.txt': 'a real replacement character',
    '%B1%A8%B8%E6/é.txt': 'GBK',
    '%95%5C.txt': 'Shift-JIS, whose second byte is a backslash',
    '%FF/': '',
  });
  const filter = (path) => path === 'caf%E9.txt';
  await holds(t, ZipFile.fromFolder(top, { filter }), { 'caf%E9.txt': 'Latin-1' });
});

testUnzip('symlinks to such names are followed, but not out of the folder', async (t) => {
  const top = await tree(
    t,
    { '\xe9/\x95\\.txt': 'a', '\xe9/\xfc/b': 'b', '\xe9/.\xfc': 'hidden', '\xe8/c': 'secret' },
    {
      album: '\xe9',
      '\xe9/file': '\x95\\.txt',
      '\xe9/folder\xe4': '\xfc',
      '\xe9/dot': '.\xfc',
      '\xe9/out': '../\xe8',
      '\xe9/out-file': '../\xe8/c',
    },
  );
  await holds(t, ZipFile.fromFolder('album', { root: top }), {
    '%95%5C.txt': 'a',
    '%FC/b': 'b',
    file: 'a',
    'folder%E4/b': 'b',
  });
});

testOnLinux('a root does not contain a folder whose name differs only in such a byte', async (t) => {
  const top = await tree(
    t,
    { '\xe9/\xfc': 'mine', '\xe8/a': 'secret' },
    { root: '\xe9', '\xe9/mine': '\xfc', '\xe9/out': '../\xe8' },
  );
  const root = `${top}/root`;
  await t.throwsAsync(new LocalFile('out/a', { root }).stat(), { name: 'FileNotFoundError' });
  await t.throwsAsync(ZipFile.fromFolder('out', { root }).stat(), { name: 'FileNotFoundError' });
  t.is(await text(await new LocalFile('mine', { root }).open()), 'mine');
});

testOnLinux('a lone surrogate in a path or a root never stands for a byte', async (t) => {
  const top = await tree(t, { '\xe9/a': 'secret' });
  await t.throwsAsync(new LocalFile('\udce9/a', { root: top }).stat(), { name: 'FileNotFoundError' });
  await t.throwsAsync(new LocalFile('a', { root: `${top}/\udce9` }).stat(), { name: 'FileNotFoundError' });
  await t.throwsAsync(ZipFile.fromFolder('.', { root: `${top}/\udce9` }).stat(), {
    name: 'FileNotFoundError',
  });
});

testOnLinux('folders whose names differ only in such a byte have different ETags', async (t) => {
  const top = await tree(t, { '\xe9/a': '1', '\xe8/a': '2' }, { one: '\xe9', two: '\xe8' });
  const one = await ZipFile.fromFolder(`${top}/one`).stat();
  const two = await ZipFile.fromFolder(`${top}/two`).stat();
  t.not(one.etag, two.etag);
});

test('any path keeps its bytes', async (t) => {
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 3 }),
    fc.constantFrom(...'/é\ufffd\ufeff💩').map((character) => Buffer.from(character)),
  );
  await forAll(t, [fc.array(piece)], (pieces) => {
    const bytes = Buffer.concat(pieces);
    return Buffer.from(toDisk(fromDisk(bytes))).equals(bytes);
  });
});
