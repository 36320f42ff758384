import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable, Stream } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import through2 from 'through2';
import unzipper from 'unzipper';
import { downloadView, FileSystemStorage, saveUpload, VirtualFile, ZipFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise, plainFile } from '../helpers/files.js';

const CONTENT = noise(300_000);
const virtual = (content) => new VirtualFile(content, { name: 'a.bin' });
const zipOf = async (file) => buffer(await new ZipFile([file], { name: 'a.zip' }).open());
const ARCHIVE = await zipOf(virtual(CONTENT));

const STREAMS = {
  through2: () => Readable.from([CONTENT.subarray(0, 9), CONTENT.subarray(9)]).pipe(through2()),
  ParseOne: () => Readable.from([ARCHIVE]).pipe(unzipper.ParseOne()),
  'a classic stream'() {
    const stream = new Stream();
    process.nextTick(() => {
      stream.emit('data', CONTENT);
      stream.emit('end');
      stream.emit('close');
    });
    return stream;
  },
};

for (const [kind, make] of Object.entries(STREAMS)) {
  test(`${kind} is sent from a VirtualFile, a function and a custom source`, async (t) => {
    const sources = [() => virtual(make()), () => virtual(make), () => plainFile(CONTENT, { open: make })];
    for (const source of sources) {
      const { status, body } = await (await serve(t, downloadView(source))).get();
      t.is(status, 200);
      t.true(body.equals(CONTENT));
    }
  });

  test(`${kind} is an entry of an archive`, async (t) => {
    const { files } = await unzipper.Open.buffer(await zipOf(virtual(make())));
    t.true(CONTENT.equals(await files[0].buffer()));
  });

  test(`${kind} is saved`, async (t) => {
    const root = await folder(t);
    const storage = new FileSystemStorage({ root });
    await storage.save('a', make());
    await saveUpload(storage, 'b', make(), { maxBytes: CONTENT.length });
    for (const key of ['a', 'b']) t.true(CONTENT.equals(await readFile(join(root, key))));
  });
}

test('a stream that breaks off is not saved', async (t) => {
  const root = await folder(t);
  const storage = new FileSystemStorage({ root });
  for (const [make, error, message] of [
    [through2, new Error('broken'), 'broken'],
    [through2, undefined, 'Premature close'],
    [unzipper.ParseOne, undefined, 'FILE_ENDED'],
  ]) {
    const stream = make();
    stream.write(ARCHIVE.subarray(0, 1000));
    const saving = storage.save('a', stream);
    await once(stream, 'data');
    stream.destroy(error);
    await t.throwsAsync(saving, { message });
  }
  t.deepEqual(
    (await readdir(root, { recursive: true, withFileTypes: true })).filter((one) => one.isFile()),
    [],
  );
});

test('a progress counter takes nothing away', async (t) => {
  const stream = through2().on('data', () => {});
  const file = virtual(stream);
  stream.end('all of it');
  await setImmediate();
  t.is(await text(await file.open()), 'all of it');
});

test('a stream that has lost bytes is refused', async (t) => {
  const flowing = through2().resume();
  flowing.write('gone');
  const destroyed = through2();
  destroyed.destroy();
  const taken = through2();
  await virtual(taken).open();
  await setImmediate();
  for (const stream of [flowing, destroyed, taken]) {
    await t.throwsAsync(virtual(stream).open(), { code: 'STREAM_SPENT' });
  }
});

test('objects are an error, and do not end the process', async (t) => {
  const stream = through2.obj();
  stream.end({ id: 1 });
  await t.throwsAsync(text(await virtual(stream).open()), { message: /strings or bytes/ });
});

test('a stream is destroyed if it is not sent', async (t) => {
  let isClosed = false;
  const stream = through2().on('close', () => (isClosed = true));
  const app = await serve(
    t,
    downloadView(() => virtual(stream)),
  );
  t.is((await app.head()).status, 200);
  await until(() => isClosed);
});
