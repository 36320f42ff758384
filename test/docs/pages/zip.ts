import { example } from '../../helpers/manual.js';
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
