import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import test from 'ava';
import {
  downloads,
  downloadView,
  FileChangedError,
  LocalFile,
  VirtualFile,
  xAccelRedirect,
  ZipFile,
} from '../../lib/index.js';
import { afterwards, serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, noise, plainFile } from '../helpers/files.js';

const name = 'a.bin';
const serveFile = (t, make, ...outer) => serve(t, ...outer, downloadView(make));

for (const [kind, make] of Object.entries({
  'a web stream': () => plainFile('abc', { open: async () => new Blob(['abc']).stream() }),
  'a generator': () =>
    plainFile('abc', {
      async *open() {
        yield* ['a', Buffer.from('bc')];
      },
    }),
  'an ArrayBuffer': () => new VirtualFile(new TextEncoder().encode('abc').buffer, { name }),
  'a promised ArrayBuffer': () => new VirtualFile(() => new Blob(['abc']).arrayBuffer(), { name }),
  'a promised Blob': () => new VirtualFile(async () => new Blob(['abc']), { name }),
})) {
  test(`a source may give ${kind}`, async (t) => {
    t.like(await (await serveFile(t, make)).get(), { status: 200, text: 'abc' });
  });
}

test('FileChangedError starts a download again, for three attempts in all', async (t) => {
  for (const [failures, status] of [
    [2, 200],
    [3, 503],
  ]) {
    const inner = plainFile();
    const open = (options) =>
      inner.stats > failures ? inner.open(options) : Promise.reject(new FileChangedError());
    t.is((await (await serveFile(t, () => ({ ...inner, open }))).get()).status, status);
    t.is(inner.stats, 3);
  }
});

for (const [ending, status, ask, fields, ...outer] of [
  ['a download', 200, (app) => app.get()],
  ['HEAD', 200, (app) => app.head()],
  ['304', 304, (app) => app.get('/', { 'if-none-match': '*' })],
  ['an error', 500, (app) => app.get(), { stat: () => Promise.reject(new Error('boom')) }],
  ['a dropped response', 200, (app) => app.get(), {}, downloads(), afterwards((ctx) => (ctx.body = 'other'))],
]) {
  test(`afterDownload is called once after ${ending}, for a ZIP entry too`, async (t) => {
    for (const wrap of [(file) => file, (file) => new ZipFile([file, file])]) {
      let calls = 0;
      const app = await serveFile(
        t,
        () => wrap(plainFile('a', { afterDownload: async () => calls++, ...fields })),
        ...outer,
      );
      t.is((await ask(app)).status, status);
      await until(() => app.outcomes.length > 0);
      t.is(calls, 1);
    }
  });
}

test('a file source can forward afterDownload, and one that throws is only reported', async (t) => {
  const root = await folder(t, { a: 'a' });
  const inner = new LocalFile('a', { root, temporary: true });
  const broken = plainFile('', {
    afterDownload() {
      throw new Error('boom');
    },
  });
  const app = await serveFile(
    t,
    () => new ZipFile([broken, plainFile('', { afterDownload: () => inner.afterDownload() })]),
  );
  t.true((await app.get()).complete);
  await until(() => app.outcomes.length > 0);
  t.deepEqual([await readdir(root), app.errors.map(({ cause }) => cause.message)], [[], ['boom']]);
});

test('behind an interceptor, a source is described once', async (t) => {
  const root = await folder(t, { a: '0123456789' });
  let urls = 0;
  const remote = { origins: ['http://127.0.0.1:1'] };
  const url = async () => (urls++, 'http://127.0.0.1:1/a');
  for (const [fields, status, ask] of [
    [{ url }, 200, (app) => app.head()],
    [{ url }, 206, (app) => app.get('/', { range: 'bytes=0-0,2-2' })],
    [{ path: `${root}/a`, info: { encoding: 'br' } }, 200, (app) => app.get()],
  ]) {
    const file = plainFile('0123456789', fields);
    const app = await serveFile(t, () => file, xAccelRedirect({ mediaRoot: root, mediaUrl: '/p', remote }));
    t.is((await ask(app)).status, status);
    t.is(file.stats, 1);
  }
  t.is(urls, 1, 'HEAD needs no URL');
});

for (const [kind, spend] of Object.entries({
  'a Node stream': async (stream = Readable.from(['a'])) => (await buffer(stream), stream),
  'a web stream': async (stream = new Blob(['a']).stream()) => (await buffer(stream), stream),
  async 'the output of a child that has exited'() {
    const child = spawn('echo', ['a']);
    await once(child, 'close');
    return child.stdout;
  },
})) {
  test(`${kind}, read to its end, is STREAM_SPENT and not an empty file`, async (t) => {
    for (const make of [
      async () => new VirtualFile(await spend(), { name }),
      () => new VirtualFile(() => spend(), { name }),
    ]) {
      const app = await serveFile(t, make);
      t.is((await app.get()).status, 500);
      t.like(app.errors, [{ code: 'STREAM_SPENT' }]);
    }
  });
}

for (const step of [100, 4096, 200_000]) {
  test(`a generator may refill one buffer of ${step} bytes`, async (t) => {
    const content = noise(50 * step);
    async function* refill() {
      const chunk = Buffer.alloc(step);
      for (let at = 0; at < content.length; at += step) yield (content.copy(chunk, 0, at), chunk);
      chunk.fill(0);
    }
    for (const size of [undefined, content.length]) {
      const app = await serveFile(t, () => new VirtualFile(refill, { name, size }));
      t.true((await app.get()).body.equals(content));
    }
  });
}
