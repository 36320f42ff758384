import test from 'ava';
import { compile } from '../helpers/examples.js';

test('right usage compiles under strict with no casts, and wrong usage does not', (t) => {
  t.like(compile('test/types/usage.ts'), { stdout: '', status: 0 });
});
