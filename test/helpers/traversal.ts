// What the tests of path traversal share.
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import test from 'ava';
import yauzl from 'yauzl';
import { buildTree, treePlans } from './folder-trees.js';
import { forAll } from './property.js';

const LOADS = {
  async idle(paths, act) {
    for (const path of paths) await act(path);
  },
  // The load must last. In a single burst, Node would accept the new connections one by one, and never be busy.
  async busy(paths, act) {
    for (let at = 0; at < paths.length; at += 4) {
      const wave = paths.slice(at, at + 4);
      // Each path is asked for twice, so that calls to the file system are merged.
      await Promise.all([...wave, ...wave].map((path) => act(path)));
    }
  },
};

/** Declares a test that runs `check` on fresh trees, once idle and once under parallel load. */
export function onEveryTree(title, check) {
  for (const [load, each] of Object.entries(LOADS)) {
    test.serial(`${title} (${load})`, (t) => {
      async function holds(plans) {
        for (const plan of plans) await check(t, await buildTree(t, plan), each);
      }
      return forAll(t, [treePlans], holds, 1);
    });
  }
}

export const isKey = (path) => path.split('/').every((name) => !['', '.', '..'].includes(name));

/** The content of each file in an archive, by its name. */
export async function filesIn(bytes) {
  const archive = await promisify(yauzl.fromBuffer)(bytes, {});
  const entries = [];
  await new Promise((done, fail) =>
    archive
      .on('entry', (entry) => entries.push(entry))
      .on('end', done)
      .on('error', fail),
  );
  const open = promisify(archive.openReadStream.bind(archive));
  const files = {};
  for (const entry of entries) {
    if (!entry.fileName.endsWith('/')) files[entry.fileName] = await text(await open(entry));
  }
  return files;
}
