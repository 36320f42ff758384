import { execFileSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { describeEntries } from '../../../lib/files/zip/describe-entries.js';
import { toListed } from '../../../lib/files/zip/entries.js';
import { planArchive } from '../../../lib/files/zip/layout.js';
import { centralHeader, endRecords, localHeader } from '../../../lib/files/zip/records.js';
import { writeArchive } from '../../../lib/files/zip/write-archive.js';
import { ZipFile } from '../../../lib/index.js';
import { folder, plainFile } from '../../helpers/files.js';
import { testWith } from '../../helpers/programs.js';

const READ = `
import sys, zipfile
archive = zipfile.ZipFile(sys.argv[1])
print(archive.getinfo('huge').file_size, archive.read('after').decode())`;

// The huge entry is a hole in a sparse file, and nobody reads it.
testWith('python3')('sizes and offsets from 4 GiB on are read back', async (t) => {
  for (const size of [2 ** 32 - 2, 2 ** 32 - 1, 5 * 2 ** 30]) {
    const path = join(await folder(t), 'a.zip');
    const handle = await open(path, 'w');
    let offset = 0;
    const write = async (bytes) => {
      const { bytesWritten } = await handle.write(bytes, 0, bytes.length, offset);
      offset += bytesWritten;
    };

    const shared = { time: 0, mode: 0o100644, isStored: true };
    const huge = { ...shared, name: 'huge', size, packedSize: size, crc: 1, offset };
    await write(localHeader(huge));
    offset += size;
    const after = { ...shared, name: 'after', size: 5, packedSize: 5, crc: crc32('hello'), offset };
    after.followsMarkerSize = size === 2 ** 32 - 1;
    await write(Buffer.concat([localHeader(after), Buffer.from('hello')]));
    const directory = Buffer.concat([huge, after].map((entry) => centralHeader(entry, entry)));
    await write(Buffer.concat([directory, endRecords(2, directory.length, offset)]));
    await handle.close();

    t.is(String(execFileSync('python3', ['-c', READ, path])), `${size} hello\n`);
    const zip = new ZipFile([
      plainFile('', { name: 'huge', info: { size, crc32: 1 } }),
      plainFile('hello', { name: 'after', info: { crc32: after.crc } }),
    ]);
    t.is((await zip.stat()).size, offset);
  }
});

const MARKER = 2 ** 32 - 1;

for (const [what, size, isStored] of [
  ['a stored entry of 4 GiB less one byte', MARKER, true],
  ['an entry in plain blocks of 4 GiB less one byte', MARKER, false],
  ['an entry that its block headers bring to 4 GiB less one byte', 4_294_639_630, false],
]) {
  testWith('unzip')(`unzip reads the entries after ${what}`, async (t) => {
    // Setting the checksum after the format has been chosen saves reading the entry.
    const huge = plainFile('', { name: 'huge', info: { size, crc32: isStored ? 1 : undefined } });
    const small = ['b', 'c'].map((name) => plainFile(name, { name }));
    const described = await describeEntries([huge, ...small].map(toListed), {}, { intent: {}, atOnce: 1 });
    const plan = await planArchive(described, false);
    plan.entries[0].crc = 1;

    // All before the second entry is a hole in a sparse file.
    const start = plan.layout.local[1];
    const reader = writeArchive(plan, { start, end: plan.layout.size - 1 });
    const path = join(await folder(t), 'a.zip');
    const handle = await open(path, 'w');
    let end = start;
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) {
      await handle.write(chunk, 0, chunk.length, end);
      end += chunk.length;
    }
    await handle.close();
    t.is(end, plan.layout.size);
    t.is(String(execFileSync('unzip', ['-p', path, 'b', 'c'])), 'bc');
  });
}
