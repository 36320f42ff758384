import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { folder, noise } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';

// These need the build, so they are not among the fast tests.
const test = testWith();
const ALL = ['small', 'large', 'stored', 'bytes', 'blob', 'stream', 'rows', 'custom', 'remote', 'zip'];

for (const faker of ['node', 'sinon']) {
  for (const moment of ['before', 'after']) {
    for (const build of ['ESM', 'CommonJS']) {
      test(`every source is sent with ${faker}'s fake timers, installed ${moment} ${build} loads`, async (t) => {
        const root = await folder(t, { 'small.txt': 'small', 'large.bin': noise(3_000_000) });
        const args = ['--import=tsx', 'test/helpers/faked-timers-app.ts', faker, moment, build, root];
        const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
        t.deepEqual(JSON.parse(stdout), { during: ALL, after: ALL });
      });
    }
  }
}
