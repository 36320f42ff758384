import { spawnSync } from 'node:child_process';
import test from 'ava';

test('right usage compiles under strict with no casts, and wrong usage does not', (t) => {
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  const tsc = ['node_modules/typescript/bin/tsc', ...flags.split(' '), 'test/types/usage.ts'];
  t.like(spawnSync(process.execPath, tsc, { encoding: 'utf8' }), { stdout: '', status: 0 });
});
