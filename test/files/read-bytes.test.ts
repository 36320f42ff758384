import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { FileChangedError, HttpFile, LocalFile, readBytes, VirtualFile } from '../../lib/index.js';
import { folder, noise } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';

const BYTES = noise(200_000);
const maxBytes = BYTES.length;
const custom = (info, open) => ({ name: 'a.bin', stat: async () => info, open });

const SOURCES = {
  'a file on disk': async (t) => new LocalFile(join(await folder(t, { a: BYTES }), 'a')),
  'a URL': async (t) => new HttpFile((await origin(t, (req, res) => sendBytes(req, res, BYTES))).url),
  'a source of unknown size': () => new VirtualFile(() => [BYTES], { name: 'a' }),
  'a source that cannot seek': () => custom({ size: maxBytes }, () => Readable.from([BYTES])),
};

for (const [kind, make] of Object.entries(SOURCES)) {
  test(`${kind} is read up to maxBytes, and no further`, async (t) => {
    const file = await make(t);
    t.true((await readBytes(file, { maxBytes })).equals(BYTES));
    await t.throwsAsync(readBytes(file, { maxBytes: maxBytes - 1 }), { code: 'FILE_TOO_LARGE' });
  });

  test(`${kind} gives as much of a range as it has`, async (t) => {
    const file = await make(t);
    const read = (start, end) => readBytes(file, { maxBytes: 5, range: { start, end } });
    t.deepEqual(await read(70_000, 70_004), BYTES.subarray(70_000, 70_005));
    t.deepEqual(await read(maxBytes - 2, maxBytes + 50), BYTES.subarray(-2));
    t.is((await read(maxBytes, maxBytes + 50)).length, 0);
    await t.throwsAsync(read(0, 5), { code: 'FILE_TOO_LARGE' });
  });
}

test('an endless source is stopped, whatever size it declares', async (t) => {
  for (const [size, code] of [
    [undefined, 'FILE_TOO_LARGE'],
    [3, 'WRONG_LENGTH'],
  ]) {
    const stream = new Readable({ read: () => stream.push(BYTES) });
    await t.throwsAsync(
      readBytes(
        custom({ size }, () => stream),
        { maxBytes },
      ),
      { code },
    );
    t.true(stream.destroyed);
  }
});

test('a file that changes during the read is read again from its start', async (t) => {
  let version = 1;
  const file = custom({}, async function* () {
    yield `start ${version}, `;
    if (version++ === 1) throw new FileChangedError();
    yield 'end';
  });
  t.is(String(await readBytes(file, { maxBytes })), 'start 2, end');
});

test('a Content-Encoding is refused, also if only the response shows it', async (t) => {
  const packed = gzipSync('text');
  const { url } = await origin(t, (req, res) => sendBytes(req, res, packed, { 'content-encoding': 'gzip' }));
  for (const file of [new HttpFile(url), new HttpFile(url, { size: packed.length })]) {
    await t.throwsAsync(readBytes(file, { maxBytes }), { code: 'SOURCE_IS_ENCODED' });
  }
});

test('a temporary file stays', async (t) => {
  const path = join(await folder(t, { a: 'upload' }), 'a');
  t.is(String(await readBytes(new LocalFile(path, { temporary: true }), { maxBytes })), 'upload');
  t.true(existsSync(path));
});

test('a signal ends a read that waits, and closes the source', async (t) => {
  const [abort, reason, stream] = [new AbortController(), new Error('enough'), new PassThrough()];
  const closed = new Promise((resolve) => stream.on('close', resolve));
  const file = custom({}, () => {
    abort.abort(reason);
    return stream;
  });
  await t.throwsAsync(readBytes(file, { maxBytes, signal: abort.signal }), { is: reason });
  await closed;
});

test('bad arguments are named', async (t) => {
  const file = new VirtualFile('a', { name: 'a' });
  await t.throwsAsync(readBytes(file, {}), { message: /"maxBytes" is required/ });
  await t.throwsAsync(readBytes('a.txt', { maxBytes }), { message: /"file" must be/ });
  await t.throwsAsync(readBytes(file, { maxBytes, range: { start: 2, end: 1 } }), { message: /"range"/ });
});
