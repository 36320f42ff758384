// From 19 January 2038 on, a Unix time no longer fits 32 bits with a sign.
import { execFileSync } from 'node:child_process';
import { stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { once } from 'node:events';
import test from 'ava';
import yauzl from 'yauzl';
import { ZipFile } from '../../../lib/index.js';
import { folder, plainFile } from '../../helpers/files.js';
import { testWith } from '../../helpers/programs.js';

const DATES = [
  '2038-01-19T03:14:07Z',
  '2038-01-19T03:14:08Z',
  '2040-06-07T08:09:11Z',
  '2099-12-31T23:59:59Z',
];

const zipOf = (date) => new ZipFile([{ file: plainFile(), name: 'a', lastModified: new Date(date) }]);

for (const date of DATES) {
  test(`yauzl reads the date ${date}`, async (t) => {
    const archive = await promisify(yauzl.fromBuffer)(await buffer(await zipOf(date).open()), {
      lazyEntries: true,
    });
    archive.readEntry();
    const [entry] = await once(archive, 'entry');
    t.deepEqual(entry.getLastModDate(), new Date(date));
  });

  testWith('unzip')(`unzip restores the date ${date} west of UTC`, async (t) => {
    const cwd = await folder(t);
    await writeFile(join(cwd, 'a.zip'), await buffer(await zipOf(date).open()));
    execFileSync('unzip', ['-q', 'a.zip'], { cwd, env: { ...process.env, TZ: 'America/Adak' } });
    t.deepEqual((await stat(join(cwd, 'a'))).mtime, new Date(date));
  });
}
