import fs from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { downloadView, FileSystemStorage, LocalFile, VirtualFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { folder, noise } from '../../helpers/files.js';

// A file that has just been written is treated with more care, so these must seem old.
const { now } = Date;
mock.method(Date, 'now', () => now() + 60_000);

class Subclass extends LocalFile {
  open(options) {
    return super.open(options);
  }
}

const SOURCES = {
  'a LocalFile': (root) => new LocalFile('log', { root }),
  'a stored file': (root) => new FileSystemStorage({ root }).file('log'),
  'a subclass': (root) => new Subclass('log', { root }),
  'a wrapper'(root) {
    const file = new LocalFile('log', { root });
    return {
      name: 'log',
      seekable: true,
      stat: (options) => file.stat(options),
      open: (options) => file.open(options),
    };
  },
};

for (const [kind, sourceIn] of Object.entries(SOURCES)) {
  test(`a resume has the old bytes of ${kind} that grew, and fails if it was rewritten`, async (t) => {
    for (const size of [1000, 300_000]) {
      // The first range holds all of the entry. The second begins inside it.
      for (const start of [1, 500]) {
        const root = await folder(t, { log: noise(size) });
        let change = () => {};
        const trigger = new VirtualFile('a', { name: 'a' });
        const stat = trigger.stat.bind(trigger);
        trigger.stat = (options) => (change(), stat(options));
        const app = await serve(
          t,
          downloadView(() => new ZipFile([sourceIn(root), trigger], { concurrency: 1 })),
        );
        const resumeAfter = (write) => {
          change = () => write(join(root, 'log'), noise(size * 3, 'other'));
          return app.get('/', { range: `bytes=${start}-` });
        };
        const { body } = await app.get();
        t.true(
          (await resumeAfter(fs.appendFileSync)).body
            .subarray(100, size - 500)
            .equals(body.subarray(start + 100, start + size - 500)),
        );
        fs.truncateSync(join(root, 'log'), size);
        const { status, complete } = await resumeAfter(fs.writeFileSync);
        t.false(status === 206 && complete);
      }
    }
  });
}
