import test from 'ava';
import { downloadView, VirtualFile, ZipFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { savedName } from '../helpers/client.js';
import { plainFile } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';
import { unzipped } from '../helpers/zip.js';

const between = (first, last) =>
  Array.from({ length: last - first + 1 }, (_, at) => String.fromCodePoint(first + at)).join('');

async function download(t, file) {
  const view = downloadView(() => file);
  return (await serve(t, view)).get();
}

async function nameInZip(t, name) {
  const { body } = await download(t, new ZipFile([{ file: new VirtualFile('a', { name: 'a' }), name }]));
  const [[stored]] = await unzipped(t, body);
  return stored;
}

for (const [what, characters] of Object.entries({
  'path separator': '/\\',
  'control character': between(0x00, 0x1f) + between(0x7f, 0x9f),
  'line or paragraph separator': between(0x2028, 0x2029),
  'direction embedding or override': between(0x202a, 0x202e),
  'direction isolate': between(0x2066, 0x2069),
})) {
  test(`every ${what} in a download's name becomes an underscore`, async (t) => {
    const { headers } = await download(t, new VirtualFile('a', { name: `a${characters}b.txt` }));
    t.is(savedName(headers['content-disposition']), `a${'_'.repeat(characters.length)}b.txt`);
  });
}

const testUnzip = testWith('unzip', 'python3');

testUnzip('a name in a ZIP keeps its last 32 segments', async (t) => {
  const segments = Array.from({ length: 40 }, (_, at) => `s${at}`);
  t.is(await nameInZip(t, segments.join('/')), segments.slice(-32).join('/'));
});

testUnzip('each segment of a name in a ZIP is shortened to 255 bytes, and keeps its extension', async (t) => {
  const name = `${'a'.repeat(300)}/${'é'.repeat(300)}.txt`;
  t.is(await nameInZip(t, name), `${'a'.repeat(255)}/${'é'.repeat(125)}.txt`);
});

test('a name of 250 bytes is shortened to what browsers and wget can save', async (t) => {
  for (const stem of ['x'.repeat(246), 'é'.repeat(123)]) {
    const app = await serve(
      t,
      downloadView(() => plainFile(), { filename: `${stem}.pdf` }),
    );
    const name = savedName((await app.get()).headers['content-disposition']);
    t.deepEqual([Buffer.byteLength(name), name.slice(-4)], [230, '.pdf']);
  }
});
