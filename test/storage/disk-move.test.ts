import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { FileSystemStorage } from '../../lib/index.js';
import { interruptSteps } from '../helpers/disk-steps.js';
import { folder } from '../helpers/files.js';

const CONTENT = 'whole'.repeat(100);
const read = (...path) => fs.readFile(join(...path), 'utf8').catch(() => undefined);

// There are more steps here than a move has, so the last case of each kind runs to its end.
const CASES = [false, true].flatMap((overwrite) =>
  Array.from({ length: 14 }, (_, step) => ({ name: `${overwrite}${step}`, step, to: 'new/to', overwrite })),
);
const sources = () => Object.fromEntries(CASES.map(({ name }) => [`${name}/from`, CONTENT]));

/** Says for each case which keys exist, and that no key holds a part of the file. */
async function outcomesIn(t, top) {
  const outcomes = new Set();
  for (const { name, to, overwrite } of CASES) {
    const found = [];
    for await (const { key } of new FileSystemStorage({ root: join(top, name) }).list()) {
      t.is(await read(top, name, key), CONTENT, name);
      found.push(key === to ? 'to' : key);
    }
    outcomes.add(`${overwrite}: ${found.sort().join()}`);
  }
  return [...outcomes].sort();
}
const SAFE = ['false: from', 'false: from,to', 'false: to', 'true: from', 'true: from,to', 'true: to'];

test.serial('a move that fails at any step leaves the file whole under a key', async (t) => {
  const top = await folder(t, sources());
  const { atStep, restore } = await interruptSteps();
  t.teardown(restore);
  const fail = () => Promise.reject(Object.assign(new Error('broken'), { code: 'EIO' }));
  for (const { name, step, to, overwrite } of CASES) {
    const storage = new FileSystemStorage({ root: join(top, name) });
    const result = await atStep(step, fail, () => storage.move('from', to, { overwrite })).catch(
      (e) => e.code,
    );
    t.is(result, (await storage.exists('from')) ? 'STORAGE_FAILED' : to, name);
  }
  t.deepEqual(await outcomesIn(t, top), SAFE);
});

test.serial('a move whose process is killed at any step leaves the file whole under a key', async (t) => {
  const top = await folder(t, sources());
  const program = new URL('../helpers/moving-process.ts', import.meta.url);
  const child = fork(program, [JSON.stringify({ top, cases: CASES })], { execArgv: ['--import=tsx'] });
  t.teardown(() => child.kill());
  t.deepEqual(await once(child, 'exit'), [null, 'SIGKILL']);
  t.deepEqual(await outcomesIn(t, top), SAFE);
});

test('a move between two keys of one file never loses it', async (t) => {
  const pairs = [
    ['real/a', 'alias/a'],
    ['real/a', 'link'],
    ['real/a', 'hard'],
  ];
  for (const [from, to] of [...pairs, ...pairs.map((pair) => pair.toReversed())]) {
    for (const overwrite of [false, true]) {
      const root = await folder(t, { 'real/a': CONTENT });
      await fs.symlink('real', join(root, 'alias'));
      await fs.symlink('real/a', join(root, 'link'));
      await fs.link(join(root, 'real/a'), join(root, 'hard'));
      const used = await new FileSystemStorage({ root }).move(from, to, { overwrite });
      const label = `${from} to ${used}`;
      t.is(await read(root, used), CONTENT, label);
      const isOneName = overwrite && [from, to].includes('alias/a');
      t.is(await read(root, from), isOneName ? CONTENT : undefined, label);
    }
  }
});

test('a move keeps a file that was saved under the old key meanwhile', async (t) => {
  const root = await folder(t, { from: 'old' });
  class Busy extends FileSystemStorage {
    async copy(...args) {
      const used = await super.copy(...args);
      await this.save('from', 'new', { overwrite: true });
      return used;
    }
  }
  await new Busy({ root }).move('from', 'to');
  t.deepEqual([await read(root, 'from'), await read(root, 'to')], ['new', 'old']);
});

test('a copy is independent of its source', async (t) => {
  const root = await folder(t, { from: 'old' });
  await new FileSystemStorage({ root }).copy('from', 'to');
  await fs.appendFile(join(root, 'from'), ' and more');
  t.is(await read(root, 'to'), 'old');
});
