// The budget belongs to the process, so these tests run one at a time, in a file of their own.
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { mock } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import v8 from 'node:v8';
import { runInNewContext } from 'node:vm';
import test from 'ava';
import {
  downloadView,
  FileChangedError,
  LocalFile,
  MemoryStorage,
  VirtualFile,
  ZipFile,
} from '../../../lib/index.js';
import { serve } from '../../helpers/app.js';
import { begin, until } from '../../helpers/client.js';
import { folder, plainFile } from '../../helpers/files.js';

v8.setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

// This heap has room for 300 entries. A mock would keep its callers in memory.
v8.getHeapStatistics = () => ({ heap_size_limit: 300 * 4096 });

const folders = (count) => Array.from({ length: count }, (_, at) => ({ name: `${at}/` }));
const large = (...first) => new ZipFile([...first, ...folders(200)]);
const never = () => new Promise(() => {});
const failing = (method) => plainFile('a', { [method]: () => Promise.reject(new Error('down')) });
const serveZip = (t, make) => serve(t, downloadView(make));

/** Only an archive that is alone may exceed the budget. */
const isAllFree = () =>
  new ZipFile(folders(301)).stat().then(
    () => true,
    () => false,
  );

function endless() {
  async function* content() {
    for (;;) yield Buffer.alloc(65_536);
  }
  return new VirtualFile(content, { name: 'endless' });
}

class Wrapped extends ZipFile {
  open(options) {
    return super.open(options);
  }
}

for (const Zip of [ZipFile, Wrapped]) {
  test.serial(`while a large ${Zip.name} is paused, another is 503 and a small one is sent`, async (t) => {
    const app = await serveZip(
      t,
      (ctx) => new Zip(ctx.path === '/small' ? folders(100) : [endless(), ...folders(250)]),
    );
    const paused = await begin(app.url);
    t.like(await app.head(), { status: 503, headers: { 'retry-after': '30', 'cache-control': 'no-store' } });
    t.like(app.errors, [{ code: 'TOO_MANY_ARCHIVES' }]);
    t.is((await app.get('/small')).status, 200);
    paused.destroy();
    await until(isAllFree);
  });
}

test.serial('of ten downloads of a large folder that begin together, one is sent', async (t) => {
  const root = await folder(t, Object.fromEntries(Array.from({ length: 200 }, (_, at) => [at, 'a'])));
  const opening = Array.from({ length: 10 }, () => ZipFile.fromFolder(root).open());
  const results = await Promise.allSettled(opening);
  const statuses = results.map(({ reason }) => reason?.status ?? 200);
  t.deepEqual(statuses.sort(), [200, ...Array(9).fill(503)]);
  await buffer(await Promise.any(opening));
  t.true(await isAllFree());
});

test.serial('a list that is refused makes room before it has closed', async (t) => {
  async function* slowToClose() {
    try {
      yield* folders(200);
    } finally {
      await nextTurn();
    }
  }
  const results = await Promise.allSettled([1, 2].map(() => new ZipFile(slowToClose).stat()));
  t.deepEqual(results.map(({ status }) => status).sort(), ['fulfilled', 'rejected']);
});

async function answered(t, zip, method, headers = {}) {
  const app = await serveZip(t, () => zip);
  await app[method]('/', headers);
  await until(() => app.outcomes.length > 0);
}

const ENDINGS = {
  'a whole download': (t) => answered(t, large(), 'get'),
  'a HEAD request': (t) => answered(t, large(), 'head'),
  'a 304': (t) => answered(t, large(), 'get', { 'if-none-match': '*' }),
  'several ranges': (t) => answered(t, large(), 'get', { range: 'bytes=0-1,5000-5001' }),
  'a failed lookup': (t) => answered(t, large(failing('stat')), 'get'),
  'a failed read': (t) => answered(t, large(failing('open')), 'get'),
  'stat()': () => large().stat(),
  'a failed stat()': (t) => t.throwsAsync(large(failing('stat')).stat()),
  'an aborted stat() that hangs'() {
    const abort = new AbortController();
    const entries = folders(200);
    async function* list() {
      yield* entries;
      abort.abort();
      await never();
    }
    void new ZipFile(list).stat({ signal: abort.signal });
    return once(abort.signal, 'abort');
  },
  'a stream that is read': async () => buffer(await large().open()),
  'a stream that is destroyed': async () => (await large().open()).destroy(),
  'a stream that fails': async (t) => t.throwsAsync(buffer(await large(failing('open')).open())),
  'a save': () => new MemoryStorage().save('a', large()),
  'a failed save': (t) => t.throwsAsync(new MemoryStorage().save('a', large(failing('open')))),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  test.serial(`the budget is given back after ${name}`, async (t) => {
    await end(t);
    t.true(await isAllFree());
  });
}

test.serial('the budget is given back when a stream is dropped unread', async (t) => {
  const streams = [];
  await large()
    .open()
    .then((stream) => void streams.push(stream));
  t.false(await isAllFree());
  streams.pop();
  await until(() => (collectGarbage(), isAllFree()), 5000);
});

test.serial('a download that starts again does not compete with itself', async (t) => {
  const file = plainFile('a');
  mock.method(file, 'open').mock.mockImplementationOnce(() => Promise.reject(new FileChangedError()));
  const app = await serveZip(t, () => large(file));
  t.like(await app.get(), { status: 200, complete: true });
});

for (const [kind, make] of Object.entries({
  LocalFile: () => new LocalFile(import.meta.filename),
  VirtualFile: () => new VirtualFile('a', { name: 'a' }),
  'generated VirtualFile': () => new VirtualFile(() => 'a', { name: 'a' }),
  'stored file': (storage) => storage.file('a'),
})) {
  test.serial(`a long-lived archive does not keep a ${kind} that stat() has listed`, async (t) => {
    const storage = new MemoryStorage();
    await storage.save('a', 'a');
    let listed;
    const zip = new ZipFile(() => {
      const file = make(storage);
      listed = new WeakRef(file);
      return [file];
    });
    await zip.stat();
    await until(() => (collectGarbage(), listed.deref() === undefined), 5000);
    t.truthy(await zip.stat());
  });
}

for (const Zip of [ZipFile, Wrapped]) {
  test.serial(`a nested ${Zip.name} does not compete with its parent or its siblings`, async (t) => {
    const inner = (name) => new Zip(folders(200), { name });
    const app = await serveZip(t, () => new ZipFile([inner('a.zip'), inner('b.zip')]));
    t.like(await app.get(), { status: 200, complete: true });
    await until(isAllFree);
  });
}

test.serial('nested archives count together, and onError does not hide their refusal', async (t) => {
  const other = await new ZipFile(folders(150)).open();
  const inner = (name) => new ZipFile(folders(90), { name });
  const app = await serveZip(t, () => new ZipFile([inner('a.zip'), inner('b.zip')], { onError() {} }));
  const { status } = await app.get();
  other.destroy();
  t.is(status, 503);
  await until(isAllFree);
});

test.serial('a request for several ranges that starts again does not compete with itself', async (t) => {
  const file = new VirtualFile('abc', { name: 'a' });
  mock.method(file, 'open').mock.mockImplementationOnce(() => Promise.reject(new FileChangedError()));
  const app = await serveZip(t, () => large(file));
  t.like(await app.get('/', { range: 'bytes=0-200,5000-6000' }), { status: 206, complete: true });
  await until(isAllFree);
});
