// Streams and generators that an app gives as content, to send or to save.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Minipass } from 'minipass';
import readableStream from 'readable-stream';
import streamx from 'streamx';
import { downloads, downloadView, FileSystemStorage, VirtualFile } from '../../lib/index.js';
import { afterwards, serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, hashOf, noise } from '../helpers/files.js';

const CONTENT = noise(5000);

const KINDS = {
  Node: () => new PassThrough(),
  'readable-stream': () => new readableStream.PassThrough(),
  minipass: () => new Minipass(),
  streamx: () => new streamx.PassThrough(),
};

/** Serves content behind middleware that waits for a turn of the event loop, in which a flowing stream would drain. */
const serveLate = (t, make) =>
  serve(
    t,
    downloads(),
    afterwards(() => nextTurn()),
    downloadView(async () => new VirtualFile(await make(), { name: 'a.bin' })),
  );

async function storageIn(t) {
  const root = await folder(t);
  return { root, storage: new FileSystemStorage({ root }) };
}

const outputOf = (size) =>
  spawn(process.execPath, ['-e', `process.stdout.write('x'.repeat(${size}))`]).stdout;

for (const [kind, create] of Object.entries(KINDS)) {
  const filled = () => {
    const stream = create();
    stream.end(CONTENT);
    return stream;
  };
  const spent = async () => {
    const stream = filled();
    await Promise.all([once(stream, 'end'), stream.resume()]);
    return stream;
  };

  test(`${kind}: a stream is sent and saved whole`, async (t) => {
    const app = await serveLate(t, filled);
    t.deepEqual((await app.get()).body, CONTENT);
    const { root, storage } = await storageIn(t);
    await storage.save('a', filled());
    t.deepEqual(await readFile(join(root, 'a')), CONTENT);
  });

  test(`${kind}: a stream that was read to its end is refused`, async (t) => {
    const app = await serveLate(t, spent);
    t.is((await app.get()).status, 500);
    t.like(app.errors, [{ code: 'STREAM_SPENT' }]);
    const { root, storage } = await storageIn(t);
    await t.throwsAsync(storage.save('a', await spent()), { code: 'STREAM_SPENT' });
    t.deepEqual(await readdir(root), []);
  });

  test(`${kind}: an error before the first read is reported`, async (t) => {
    const app = await serveLate(t, () => {
      const stream = create();
      setImmediate(() => stream.destroy(new Error('Too early')));
      return stream;
    });
    t.is((await app.get()).status, 500);
    t.like(app.errors, [{ cause: { message: 'Too early' } }]);
  });

  test(`${kind}: HEAD destroys the stream`, async (t) => {
    const stream = create();
    const app = await serveLate(t, () => stream);
    t.is((await app.head()).status, 200);
    await until(() => stream.destroyed);
  });
}

test('a progress listener takes no bytes away', async (t) => {
  let counted = 0;
  const watched = () => new PassThrough().end(CONTENT).on('data', (chunk) => (counted += chunk.length));
  const app = await serve(
    t,
    downloads(),
    afterwards(() => nextTurn()),
    downloadView(() => new VirtualFile(watched(), { name: 'a.bin' })),
  );
  t.deepEqual((await app.get()).body, CONTENT);
  const { root, storage } = await storageIn(t);
  await storage.save('a', watched());
  t.deepEqual(await readFile(join(root, 'a')), CONTENT);
  t.is(counted, 2 * CONTENT.length);
});

test('a flowing stream that has lost its start is refused', async (t) => {
  const flowing = async () => {
    const stream = new PassThrough();
    stream.write('lost');
    await once(stream, 'data');
    // The stream stays open, so that only its lost start can be the reason for the refusal.
    t.teardown(() => stream.destroy());
    return stream;
  };
  const app = await serveLate(t, flowing);
  t.is((await app.get()).status, 500);
  t.like(app.errors, [{ code: 'STREAM_SPENT' }]);
  const { storage } = await storageIn(t);
  await t.throwsAsync(storage.save('a', await flowing()), { code: 'STREAM_SPENT' });
});

test('a stream whose header was read on purpose gives the rest', async (t) => {
  const app = await serveLate(t, () => {
    const stream = new PassThrough().end(CONTENT);
    stream.read(4);
    return stream;
  });
  t.deepEqual((await app.get()).body, CONTENT.subarray(4));
});

for (const size of [0, 10, 300_000]) {
  test(`${size} bytes from a child process are sent and saved whole`, async (t) => {
    const expected = hashOf('x'.repeat(size));
    const app = await serveLate(t, () => () => outputOf(size));
    const { status, body } = await app.get();
    t.deepEqual([status, hashOf(body)], [200, expected]);
    const { root, storage } = await storageIn(t);
    await storage.save('a', outputOf(size));
    t.is(hashOf(await readFile(join(root, 'a'))), expected);
  });
}

test('the output of a child that has exited is refused, unless it was empty', async (t) => {
  for (const [size, status] of [
    [0, 200],
    [10, 500],
  ]) {
    const app = await serveLate(t, async () => {
      const output = outputOf(size);
      await once(output, 'close');
      return output;
    });
    t.is((await app.get()).status, status);
  }
});
