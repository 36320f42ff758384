import { ANN, BOB, example, statusOf } from '../../helpers/manual.js';
import { unzipped } from '../../helpers/zip.js';

for (const [marker, path, names] of [
  ['new ZipFile', '/invoices.zip', ['README.txt', 'drafts/', '2026/2041.pdf']],
  ['fromFolder', '/folders/en', ['a b.txt']],
]) {
  const check = async (t, run) => {
    const { get } = await run();
    t.deepEqual(
      (await unzipped(t, (await get(path)).body)).map(([name]) => name),
      names,
    );
  };
  example('zip', marker, check, 'unzip', 'python3');
}

example(
  'zip',
  'fromStorage',
  async (t, run) => {
    const { get, storage } = await run();
    for (const key of ['users/ann/2026/a.txt', 'users/anna/b.txt']) await storage.save(key, 'text');
    const entries = await unzipped(t, (await get('/mine.zip', ANN)).body);
    t.deepEqual(
      entries.map(([name]) => name),
      ['2026/a.txt'],
    );
    t.is(await statusOf(get('/mine.zip', BOB)), 404);
  },
  'unzip',
  'python3',
);
