import { readFileSync } from 'node:fs';
import test from 'ava';

const manifest = (path) => JSON.parse(readFileSync(path, 'utf8'));

test('the oldest Koa that CI tests is the lowest of the peer range, and the one that the README names', (t) => {
  const [, lowest] = /^\^(2\.\d+\.\d+) \|\| \^3\.0\.0$/.exec(manifest('package.json').peerDependencies.koa);
  t.is(manifest('test/heavy/package.json').dependencies['oldest-koa'], `npm:koa@${lowest}`);
  t.true(readFileSync('README.md', 'utf8').includes(`Koa 2 from ${lowest}`));
});
