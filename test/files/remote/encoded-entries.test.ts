// An entry whose size is given is not looked up, so its Content-Encoding shows only when the archive is under way.
import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { downloadView, HttpFile, ZipFile } from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { testWith } from '../../helpers/programs.js';
import { mockS3 } from '../../helpers/s3-mock.js';
import { unzipped } from '../../helpers/zip.js';

const test = testWith('python3', 'unzip');
const STORED = gzipSync('hello');
const HASH = createHash('sha256').update(STORED).digest('hex');

test('an encoded object whose size is given goes into an archive as it is stored', async (t) => {
  const { storage, objects, url } = await mockS3(t, {
    rule: (call) => void (call.extraHeaders = { 'content-encoding': 'gzip' }),
  });
  for (const key of ['a.txt', 'b.txt', 'c.txt']) objects.set(key, STORED);
  const size = STORED.length;
  const entries = [
    storage.file('a.txt', { size }),
    new HttpFile(`${url}/b/b.txt`, { size }),
    storage.file('c.txt', { size, encoding: 'gzip' }),
  ];
  const view = downloadView(() => new ZipFile(entries));
  const { status, body } = await (await serve(t, view)).get();
  t.is(status, 200);
  t.deepEqual(await unzipped(t, body), [
    ['a.txt', HASH],
    ['b.txt', HASH],
    ['c.txt.gz', HASH],
  ]);
});
