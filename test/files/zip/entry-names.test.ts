// The names of an archive's entries are distinct, legal everywhere, and stay inside the folder.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import fc from 'fast-check';
import { EntryNames } from '../../../lib/files/zip/entry-names.js';
import { ZipFile } from '../../../lib/index.js';
import { hashOf, plainFile } from '../../helpers/files.js';
import { testWith } from '../../helpers/programs.js';
import { anyText, forAll } from '../../helpers/property.js';
import { unzipped } from '../../helpers/zip.js';

/** Both passes over a list. `folders` holds the indexes of the folders. */
function entryNames(wanted, folders = new Set()) {
  const names = new EntryNames();
  const paths = wanted.map((name, index) => names.reserve(name, folders.has(index)));
  return paths.map((path) => names.claim(path));
}

const testUnzip = testWith('unzip', 'python3');

test('names are numbered, and kept inside the folder', (t) => {
  const names = {
    'a.txt': 'a.txt',
    'A.TXT': 'A (3).TXT',
    'a (2).txt': 'a (2).txt',
    '../../etc/passwd': 'etc/passwd',
    '/abs/x': 'abs/x',
    'C:\\Windows\\.. \\x': 'C_/Windows/x',
    etc: 'etc (2)',
    '..': 'file',
    '10:30\n.txt': '10_30_.txt',
  };
  t.deepEqual(entryNames(Object.keys(names)), Object.values(names));
});

test('whatever the names, they are distinct and none climbs', (t) =>
  forAll(t, [fc.array(fc.oneof(anyText, fc.constantFrom('a', 'A', 'a/b', 'a (2)')))], (wanted) => {
    const names = entryNames(wanted);
    assert.equal(new Set(names.map((name) => name.toLowerCase())).size, wanted.length);
    for (const name of names) assert.doesNotMatch(name, /(^|\/)\.*(\/|$)|[\\\0]|^[a-z]:/i);
  }));

test('names are legal on Windows, macOS and Linux', (t) => {
  const names = {
    'Scan 10:30.pdf': 'Scan 10_30.pdf',
    'why?.txt': 'why_.txt',
    'why*.txt': 'why_ (2).txt',
    'a<b>|"c"': 'a_b___c_',
    'dots.../end. ': 'dots/end',
    'CON/aux.txt': '_CON/_aux.txt',
    'console.txt': 'console.txt',
  };
  t.deepEqual(entryNames(Object.keys(names)), Object.values(names));
  t.deepEqual(entryNames(['a', 'a/', 'A/', '../'], new Set([1, 2, 3])), ['a (2)', 'a/', '', '']);
});

testUnzip('an entry that is stored encoded says so in its name', async (t) => {
  const zip = new ZipFile([plainFile('x', { name: 'a.csv', info: { encoding: 'gzip' } })]);
  t.deepEqual(await unzipped(t, await buffer(await zip.open())), [['a.csv.gz', hashOf('x')]]);
});
