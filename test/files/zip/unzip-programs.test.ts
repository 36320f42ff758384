import { execFileSync } from 'node:child_process';
import { chmod, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import { downloadView, LocalFile, VirtualFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { folder, hashOf, MODIFIED, noise, plainFile } from '../../helpers/files.js';
import { testWith } from '../../helpers/programs.js';
import { READERS } from '../../helpers/zip-readers.js';

const ROWS = Array.from({ length: 60_000 }, (_, at) => `${at},row\n`);
const generated = (name, chunks, size) => new VirtualFile(() => chunks, { name, size });

async function save(t, zip) {
  const path = join(await folder(t), 'a.zip');
  await writeFile(
    path,
    (
      await (
        await serve(
          t,
          downloadView(() => zip),
        )
      ).get()
    ).body,
  );
  return path;
}

async function everyKind(t) {
  const nested = await buffer(await new ZipFile([plainFile(), generated('inner.txt', ['in'])]).open());
  const contents = {
    empty: '',
    'folder/報告 é😀.bin': noise(200_000),
    'one block.bin': noise(65_535),
    'two blocks.bin': noise(2 * 65_535),
    'nested.zip': nested,
  };
  const root = await folder(t, contents);
  const entries = [
    ...Object.keys(contents).map((name) => ({ file: new LocalFile(name, { root }), name })),
    generated('rows.csv', ROWS),
    generated('nothing.txt', []),
    generated('unknown.zip', [nested]),
    { file: generated('known.zip', [nested], nested.length), crc32: crc32(nested) },
    { file: plainFile(), name: 'given.txt', crc32: crc32('0123456789') },
    { name: 'empty folder/' },
    new VirtualFile('', { name: 'photos/' }),
  ];
  const more = {
    'rows.csv': ROWS.join(''),
    'nothing.txt': '',
    'unknown.zip': nested,
    'known.zip': nested,
    'given.txt': '0123456789',
  };
  const all = Object.entries({ ...contents, ...more, 'empty folder/': '', 'photos/': '' });
  return { entries, expected: Object.fromEntries(all.map(([name, content]) => [name, hashOf(content)])) };
}

for (const [reader, [packages, read]] of Object.entries(READERS)) {
  for (const compress of [false, true]) {
    testWith(...packages)(
      `${reader} reads every kind of entry${compress ? ', compressed' : ''}`,
      async (t) => {
        const { entries, expected } = await everyKind(t);
        t.deepEqual(await read(await save(t, new ZipFile(entries, { compress }))), expected);
      },
    );
  }
}

testWith('unzip')('modes and dates survive unpacking west of UTC', async (t) => {
  const root = await folder(t, { 'run.sh': '#!/bin/sh', private: '' });
  await chmod(join(root, 'run.sh'), 0o755);
  await chmod(join(root, 'private'), 0o600);
  async function unpack(...entries) {
    const target = await folder(t);
    execFileSync('unzip', ['-q', await save(t, new ZipFile(entries)), '-d', target], {
      env: { ...process.env, TZ: 'America/Adak' },
    });
    return (name) => stat(join(target, name));
  }
  const local = await unpack(new LocalFile('run.sh', { root }), new LocalFile('private', { root }), {
    file: plainFile(),
    mode: 0o600,
  });
  const modes = await Promise.all(['run.sh', 'private', 'digits.txt'].map(local));
  t.deepEqual(
    modes.map(({ mode }) => mode & 0o777),
    [0o755, 0o644, 0o600],
  );

  const older = { file: plainFile(), name: 'old', lastModified: '2001-02-03T04:05:06Z' };
  const mixed = await unpack(generated('made', ['a']), plainFile(), older);
  t.is((await mixed('made')).mtimeMs, MODIFIED.getTime() - 500);
  t.is((await mixed('old')).mtime.toISOString(), '2001-02-03T04:05:06.000Z');
  t.is(
    (await (await unpack(generated('made', ['a'])))('made')).mtime.toISOString(),
    '2000-01-01T12:00:00.000Z',
  );
});
