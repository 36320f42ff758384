import { getEventListeners } from 'node:events';
import { readdir } from 'node:fs/promises';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { FileSystemStorage, MemoryStorage, saveUpload, VirtualFile } from '../../lib/index.js';
import { until } from '../helpers/client.js';
import { folder, plainFile } from '../helpers/files.js';

const reason = new Error('Stopped');
const never = () => new Promise(() => {});
const maxBytes = 100;

/** Each calls `onSilent` when it is asked for something that never comes. */
const SILENT = {
  'a stream': (onSilent) => new PassThrough().once('resume', onSilent),
  'a generator': async function* (onSilent) {
    yield 'first';
    onSilent();
    await never();
  },
  "a source's stat()": (onSilent) => plainFile('x', { stat: () => (onSilent(), never()) }),
  "a source's open()": (onSilent) => new VirtualFile(() => (onSilent(), never()), { name: 'a' }),
};

for (const [name, make] of Object.entries(SILENT)) {
  test(`a signal ends a save that waits for ${name}, and nothing is stored`, async (t) => {
    const root = await folder(t);
    const storage = new FileSystemStorage({ root });
    for (const save of [
      (content, signal) => storage.save('a', content, { signal }),
      (content, signal) => saveUpload(storage, 'a', content, { signal, maxBytes }),
    ]) {
      const abort = new AbortController();
      const content = make(() => setImmediate(() => abort.abort(reason)));
      await t.throwsAsync(save(content, abort.signal), { is: reason });
      await until(async () => (await readdir(root)).length === 0);
    }
  });
}

test('a signal that is aborted already saves nothing, and the content is disposed of', async (t) => {
  const storage = new MemoryStorage();
  const signal = AbortSignal.abort(reason);
  let releases = 0;
  const [stream, file] = [new PassThrough(), plainFile('x', { afterDownload: () => void releases++ })];
  for (const content of ['', stream, file]) {
    await t.throwsAsync(storage.save('a', content, { signal }), { is: reason });
  }
  t.deepEqual([stream.destroyed, releases], [true, 1]);
  await t.throwsAsync(storage.file('a').stat(), { code: 'FILE_NOT_FOUND' });
  await t.throwsAsync(storage.save('a', 'x', { signal: {} }), { message: /"signal" must be an AbortSignal/ });
});

test('a save leaves no listener on its signal', async (t) => {
  const { signal } = new AbortController();
  await saveUpload(new MemoryStorage(), 'a', plainFile('x'), { signal, maxBytes });
  await nextTurn();
  t.deepEqual(getEventListeners(signal, 'abort'), []);
});

/** A storage that knows of no signal, hides errors, and stops at `pause` until the test lets it go on. */
function careless(pause, abort) {
  const inner = new MemoryStorage();
  const storage = {
    deleted: [],
    file: (key) => inner.file(key),
    delete: (key) => inner.delete(key).then(() => storage.deleted.push(key)),
    async save(key, chunks) {
      const wait = () => new Promise((resolve) => ((storage.goOn = resolve), abort.abort(reason)));
      if (pause === 'before reading') await wait();
      const bytes = await buffer(chunks).catch(() => 'part');
      if (pause === 'after reading') await wait();
      return inner.save(key, bytes);
    },
  };
  return storage;
}

test('saveUpload does not wait for a custom storage that ignores the signal, and removes what it stores', async (t) => {
  const abort = new AbortController();
  const storage = careless('before reading', abort);
  await t.throwsAsync(saveUpload(storage, 'a', 'x', { signal: abort.signal, maxBytes }), { is: reason });
  storage.goOn();
  await until(() => storage.deleted.includes('a'));
});

test('once a storage has all of the content, saveUpload reports what really happened', async (t) => {
  const abort = new AbortController();
  const storage = careless('after reading', abort);
  const saving = saveUpload(storage, 'a', 'x', { signal: abort.signal, maxBytes });
  await until(() => storage.goOn);
  storage.goOn();
  t.like(await saving, { key: 'a', size: 1 });
});
