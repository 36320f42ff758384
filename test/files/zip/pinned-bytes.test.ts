// A client may resume across a deployment, so the same entries must keep giving the same bytes. If a hash here has to
// change, change the ETag in layout.ts too. Compressed entries are not pinned, because they depend on zlib's version.
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { VirtualFile, ZipFile } from '../../../lib/index.js';
import { hashOf, plainFile } from '../../helpers/files.js';

const lastModified = new Date('2024-02-29T13:14:15Z');
const BLOCK = 65_535;

const content = (size) => Buffer.alloc(size, 'The quick brown fox');
const plain = (name, size) => ({ file: new VirtualFile(content(size), { name }), name, lastModified });
const stored = (name, size) => ({ ...plain(name, size), crc32: crc32(content(size)) });

function unsized(name, size) {
  async function* chunks() {
    yield content(size).subarray(0, 7);
    yield content(size).subarray(7);
  }
  return { file: new VirtualFile(chunks, { name }), lastModified };
}

const ARCHIVES = {
  'no entries': () => [],
  'stored entries': () => [stored('a.txt', 10), stored('empty', 0), stored('é.bin', 70_000)],
  'plain blocks': () => [plain('a', 1), plain('b', BLOCK), plain('c', BLOCK + 1), plain('d', 3 * BLOCK)],
  'entries of unknown size': () => [
    unsized('a', 0),
    unsized('b', BLOCK),
    unsized('c', 140_000),
    plain('d', 5),
  ],
  folders: () => [
    { name: 'a/' },
    { name: 'a/' },
    { name: '../' },
    { name: 'b\\c/', mode: 0o700 },
    plain('a/x', 3),
  ],
  'renamed duplicates': () =>
    ['a.txt', 'A.txt', 'a (2).txt', 'd', 'd/e', 'd/e', '../con', '..'].map((name) => plain(name, 4)),
};

const PINNED = {
  'no entries': '8739c76e681f900923b900c9df0ef75cf421d39cabb54650c4b9ad19b6a76d85',
  folders: '8b60168db3268bb9595b532c7be6adc1dc96d63cb13bc11df061ac3ddcac3db1',
  'stored entries': 'b4ed56e672fa1dd260fa8f75274a4bf10dafb658955ba1fda80bcda9694e8411',
  'renamed duplicates': '3eedfa2222239c200efa7e46e0afc7078dc2c95b4ce68179a1c7e9acc934375f',
  'plain blocks': '36e2083cc0e1c50d8edce894413115c35da9ca50c85ec877600e329ea0acbe9a',
  'entries of unknown size': 'c97042091f7d8c95bdbdae4dfcb853c1fcda8d45448f0b89a928f085752cf628',
};

const bytesOf = async (entries, range?) => buffer(await new ZipFile(entries).open({ range }));

for (const [kind, entries] of Object.entries(ARCHIVES)) {
  test(`an archive with ${kind} keeps its bytes`, async (t) => {
    t.is(hashOf(await bytesOf(entries())), PINNED[kind]);
  });

  test(`ranges of an archive with ${kind} are slices of those bytes`, async (t) => {
    const whole = await bytesOf(entries());
    const last = whole.length - 1;
    // These fall in headers, block headers, data, descriptors, the directory and the end record.
    const offsets = [0, 42, 50, 101, BLOCK + 107, 2 * BLOCK, last - 250, last - 62, last - 21, last];
    const edges = offsets.filter((offset) => offset >= 0 && offset <= last);
    for (const start of edges) {
      for (const end of edges.filter((edge) => edge >= start)) {
        const part = await bytesOf(entries(), { start, end });
        t.true(part.equals(whole.subarray(start, end + 1)), `bytes ${start}-${end}`);
      }
    }
  });
}

const MARKER = 2 ** 32 - 1;
const dated = (date) => plainFile('a', { info: { lastModified: new Date(date) } });
const huge = (size, crc32?) => plainFile('', { name: 'huge', info: { size, crc32 } });
const etagOf = async (entries) => (await new ZipFile(entries).stat()).etag;

test('archives that just do without a rare form of record keep their ETags', async (t) => {
  t.is(await etagOf([dated('2038-01-19T03:14:07.999Z')]), '"zip-tqxk6fvJpW2znkoUP0KcgufQCOp"');
  t.is(await etagOf([huge(MARKER - 1, 1), plainFile()]), '"zip-z0LPTI3evQiE0a04Rv90_4fX7WG"');
  t.is(await etagOf([huge(MARKER + 1, 1), plainFile()]), '"zip-EFiy3tIOR4zyhBW7LfaJ1BRTf-d"');
  t.is(await etagOf([plainFile(), huge(MARKER, 1)]), '"zip-RT_AuW1-rEZh1AJnZKJsdJ9f5HU"');
});

test('archives that need a rare form do not have the ETag of their bytes without it', async (t) => {
  t.not(await etagOf([dated('2038-01-19T03:14:08Z')]), '"zip-2BH8r8QLBYTQrQLKjqcfBwBl2CU"');
  t.not(await etagOf([huge(MARKER, 1), plainFile()]), '"zip-ryjKQ6KMOzb-XUEANPfYoZCKtbr"');
  t.not(await etagOf([huge(MARKER), plainFile()]), '"zip-rzbJqlYYxGkq91JT3e9dhTYiGWS"');
});
