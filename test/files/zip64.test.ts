import { execFileSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { centralHeader, dataDescriptor, endRecords, localHeader } from '../../lib/files/zip/records.js';
import { ZipFile } from '../../lib/index.js';
import { folder, plainFile } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';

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

    const huge = { name: 'huge', size, crc: 0, offset };
    await write(localHeader(huge));
    offset += size;
    await write(dataDescriptor(huge));
    const after = { name: 'after', size: 5, crc: crc32('hello'), offset };
    await write(Buffer.concat([localHeader(after), Buffer.from('hello'), dataDescriptor(after)]));
    const directory = Buffer.concat([huge, after].map(centralHeader));
    await write(Buffer.concat([directory, endRecords(2, directory.length, offset)]));
    await handle.close();

    t.is(String(execFileSync('python3', ['-c', READ, path])), `${size} hello\n`);
    const zip = new ZipFile([
      plainFile('', { name: 'huge', info: { size } }),
      plainFile('hello', { name: 'after' }),
    ]);
    t.is((await zip.stat()).size, offset);
  }
});
