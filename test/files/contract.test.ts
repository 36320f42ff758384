// What every file source must do, seen from a client.
import { buffer } from 'node:stream/consumers';
import ava from 'ava';
import {
  downloadView,
  FileSystemStorage,
  HttpFile,
  LocalFile,
  MemoryStorage,
  VirtualFile,
  ZipFile,
} from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { abandon, partsOf, until } from '../helpers/client.js';
import { descriptorsIn, folder, noise, plainFile } from '../helpers/files.js';
import { origin, sendBytes } from '../helpers/origin.js';
import { testWith } from '../helpers/programs.js';
import { useSwift } from '../helpers/s3.js';

const newBucket = useSwift(ava);

const stored = async (storage, content, held) => {
  await storage.save('a.bin', content);
  return { file: () => storage.file('a.bin'), missing: () => storage.file('none'), held };
};

const relayed = (answer) => async (t, content) => {
  const source = await origin(t, (request, response) =>
    request.url === '/a.bin' ? answer(request, response, content) : response.writeHead(404).end(),
  );
  return {
    file: () => new HttpFile(`${source.url}/a.bin`),
    missing: () => new HttpFile(`${source.url}/none`),
    held: () => source.open,
  };
};

// Each gives the file source, one for a missing file if there is such a thing, and a count of what it holds open.
const SOURCES = {
  async LocalFile(t, content) {
    const root = await folder(t, { 'a.bin': content });
    return {
      file: () => new LocalFile('a.bin', { root }),
      missing: () => new LocalFile('none', { root }),
      held: () => descriptorsIn(root),
    };
  },
  'VirtualFile of bytes': (t, content) => ({ file: () => new VirtualFile(content, { name: 'a.bin' }) }),
  'VirtualFile of a Blob': (t, content) => ({
    file: () => new VirtualFile(new Blob([content]), { name: 'a.bin', etag: 'v1' }),
  }),
  'a plain object'(t, content) {
    const file = plainFile(content, { name: 'a.bin' });
    return { file: () => file, held: () => file.opened.filter((stream) => !stream.destroyed).length };
  },
  HttpFile: relayed(sendBytes),
  'HttpFile, the origin ignoring ranges': relayed((request, response, content) =>
    sendBytes({ headers: {} }, response, content),
  ),
  'HttpFile, the origin refusing HEAD': relayed((request, response, content) =>
    request.method === 'HEAD' ? response.writeHead(405).end() : sendBytes(request, response, content),
  ),
  async FileSystemStorage(t, content) {
    const root = await folder(t);
    return stored(new FileSystemStorage({ root }), content, () => descriptorsIn(root));
  },
  MemoryStorage: (t, content) => stored(new MemoryStorage(), content),
  async S3Storage(t, content) {
    const { storage, busySockets } = await newBucket(t);
    return stored(storage, content, busySockets);
  },
  async ZipFile(t, content) {
    const { file, missing, held } = await SOURCES.LocalFile(t, content);
    const zip = (last) => new ZipFile([file(), last()], { name: 'a.bin' });
    return {
      file: () => zip(file),
      missing: () => zip(missing),
      held,
      bytes: await buffer(await zip(file).open()),
    };
  },
};

for (const [name, setUp] of Object.entries(SOURCES)) {
  const test = name === 'S3Storage' ? testWith('python3-swift') : ava;
  const start = async (t, content = noise(300_000)) => {
    const { file, missing, held = () => 0, bytes = content } = await setUp(t, content);
    const view = downloadView((ctx) => (ctx.path === '/missing' ? missing?.() : file()), {
      serveMethod: 'serve',
    });
    return { app: await serve(t, view), bytes, held };
  };

  test(`${name}: GET and HEAD`, async (t) => {
    for (const content of [noise(300_000), noise(1), noise(0)]) {
      const { app, bytes } = await start(t, content);
      const [get, head] = [await app.get(), await app.head()];
      t.deepEqual([get.status, head.status], [200, 200]);
      t.true(get.body.equals(bytes));
      t.like(get.headers, {
        'content-length': String(bytes.length),
        'content-disposition': 'attachment; filename="a.bin"',
      });
      t.deepEqual({ ...head.headers, date: '' }, { ...get.headers, date: '' });
    }
  });

  test(`${name}: ranges`, async (t) => {
    const { app, bytes } = await start(t);
    for (const [range, from, to] of [
      ['0-1', 0, 2],
      ['70000-', 70000],
      ['-5', -5],
      ['5-99999999', 5],
    ]) {
      const part = await app.get('/', { range: `bytes=${range}` });
      t.is(part.status, 206);
      t.true(part.body.equals(bytes.subarray(from, to)), range);
    }
    const parts = partsOf(await app.get('/', { range: 'bytes=-3,1-4' }));
    t.deepEqual(
      parts.map((part) => part.body),
      [bytes.subarray(-3), bytes.subarray(1, 5)],
    );
    t.like(await app.get('/', { range: 'bytes=9999999-' }), {
      status: 416,
      headers: { 'content-range': `bytes */${bytes.length}` },
    });
  });

  test(`${name}: ETag and Last-Modified`, async (t) => {
    const { app } = await start(t);
    const { etag, 'last-modified': date = 'unknown' } = (await app.head()).headers;
    const range = 'bytes=1-';
    for (const [headers, status] of [
      [{ 'if-none-match': etag }, 304],
      [{ 'if-match': '"other"' }, 412],
      [{ range, 'if-range': etag }, 206],
      [{ range, 'if-match': etag, 'if-unmodified-since': date }, 206],
      [{ range, 'if-range': '"other"' }, 200],
    ]) {
      t.is((await app.get('/', headers)).status, status);
    }
  });

  test(`${name}: a missing file`, async (t) => {
    const { app } = await start(t);
    t.like(await app.get('/missing'), { status: 404, text: 'Not Found' });
    t.is((await app.head('/missing')).status, 404);
  });

  test(`${name}: an abort frees the source, and is no error`, async (t) => {
    const { app, bytes, held } = await start(t, noise(20_000_000));
    await abandon(app.url);
    await until(() => held() === 0);
    t.true((await app.get()).body.equals(bytes));
    t.deepEqual(app.errors, []);
  });
}
