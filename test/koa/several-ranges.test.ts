import { execFile } from 'node:child_process';
import { appendFile, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { downloadView, LocalFile } from '../../lib/index.js';
import { beforehand, serve } from '../helpers/app.js';
import { partsOf, until } from '../helpers/client.js';
import { descriptorsIn, folder, noise } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';

const run = promisify(execFile);

testWith('zsync')('zsync fetches all changed blocks with one request', async (t) => {
  const content = noise(500_000);
  const old = Buffer.from(content);
  for (const start of [10_000, 200_000, 400_000]) old.fill(0, start, start + 100);
  const root = await folder(t, { 'new.bin': content, 'old.bin': old });
  const ranges = [];
  const count = beforehand((ctx) => {
    // A zsync that does not understand the response would ask for ever.
    if (ranges.push(ctx.get('range')) > 3) ctx.throw(404);
  });
  const app = await serve(
    t,
    count,
    downloadView(() => new LocalFile('new.bin', { root })),
  );
  await run('zsyncmake', ['-u', `${app.url}/new.bin`, '-o', 'new.zsync', 'new.bin'], { cwd: root });
  const options = { cwd: root, env: { PATH: process.env.PATH }, timeout: 30_000 };
  await run('zsync', ['-q', '-i', 'old.bin', '-o', 'result.bin', 'new.zsync'], options);
  t.true(content.equals(await readFile(join(root, 'result.bin'))));
  t.deepEqual(
    ranges.map((header) => header.split(',').length),
    [3],
  );
});

/** Asks for three ranges of a file, which `change` gets to alter between the first and the second. */
async function rangesAround(t, content, change) {
  const root = await folder(t, { 'a.bin': content });
  const path = join(root, 'a.bin');
  class Changing extends LocalFile {
    async open(options) {
      if (options.range.start === 100) await change(path);
      return super.open(options);
    }
  }
  const app = await serve(
    t,
    downloadView(() => new Changing(path)),
  );
  const response = await app.get('/', { range: 'bytes=0-9,100-109,-10' });
  await until(() => descriptorsIn(root) === 0);
  return response;
}

const HARMLESS = {
  'appended to': (path) => appendFile(path, 'more'),
  deleted: (path) => rm(path),
  async replaced(path) {
    await writeFile(`${path}.new`, 'another file');
    await rename(`${path}.new`, path);
  },
};

for (const size of [10_000, 1_000_000]) {
  const content = noise(size);

  for (const [what, change] of Object.entries(HARMLESS)) {
    test(`a file of ${size} bytes that is ${what} between two ranges is sent as it was`, async (t) => {
      const response = await rangesAround(t, content, change);
      t.true(response.complete);
      t.deepEqual(
        partsOf(response).map(({ body }) => body),
        [content.subarray(0, 10), content.subarray(100, 110), content.subarray(-10)],
      );
    });
  }

  test(`a file of ${size} bytes that is rewritten between two ranges fails the download`, async (t) => {
    const withOtherStart = Buffer.concat([noise(200, 'other'), content.subarray(200), Buffer.from('more')]);
    for (const other of [noise(size + 1, 'other'), withOtherStart, 'short']) {
      const response = await rangesAround(t, content, (path) => writeFile(path, other));
      t.false(response.complete);
    }
  });
}
