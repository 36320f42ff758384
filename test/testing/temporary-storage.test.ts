import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { temporaryStorage } from '../../lib/testing.js';

test('is private, and goes on cleanup() or at the end of a using block', async (t) => {
  const one = temporaryStorage();
  let other;
  {
    using storage = temporaryStorage();
    other = join(storage.root, await storage.save('a/b', 'x'));
    t.is(storage.file('a/b').url, undefined);
    one.cleanup();
    t.deepEqual([existsSync(one.root), existsSync(other)], [false, true]);
  }
  t.false(existsSync(other));
});

test('goes when the process exits', (t) => {
  const script = `import { temporaryStorage } from './lib/testing.ts';
    const storage = temporaryStorage();
    await storage.save('a', 'x');
    process.stdout.write(storage.root);`;
  const root = String(execFileSync(process.execPath, ['--import=tsx', '--input-type=module', '-e', script]));
  t.regex(root, /koa-downloadview-/);
  t.false(existsSync(root));
});
