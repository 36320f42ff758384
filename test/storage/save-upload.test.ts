import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import http from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { crc32, gzipSync } from 'node:zlib';
import { ListMultipartUploadsCommand, ListObjectsV2Command } from '@aws-sdk/client-s3';
import { bodyParser } from '@koa/bodyparser';
import ava from 'ava';
import busboy from 'busboy';
import { downloadView, FileSystemStorage, MemoryStorage, saveUpload } from '../../lib/index.js';
import { checkFile, checkStorage } from '../../lib/testing.js';
import { http2Session, serve } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { folder, hashOf, noise, plainFile } from '../helpers/files.js';
import { testWith } from '../helpers/programs.js';
import { useSwift } from '../helpers/s3.js';

const newBucket = useSwift(ava);
const maxBytes = 10_000_000;

const STORAGES = {
  async disk(t) {
    const root = await folder(t);
    return { storage: new FileSystemStorage({ root }), list: () => readdir(root) };
  },
  async S3(t) {
    const { storage, client, bucket: Bucket } = await newBucket(t);
    async function list() {
      const { Contents = [] } = await client.send(new ListObjectsV2Command({ Bucket }));
      const { Uploads = [] } = await client.send(new ListMultipartUploadsCommand({ Bucket }));
      return [...Contents, ...Uploads];
    }
    return { storage, list };
  },
};

function formWith(content) {
  const form = new FormData();
  form.set('file', new Blob([content]), 'a.bin');
  return form;
}

for (const [name, setUp] of Object.entries(STORAGES)) {
  const test = name === 'S3' ? testWith('python3-swift') : ava.serial;

  async function start(t, ...outer) {
    const { storage, list } = await setUp(t);
    const app = await serve(t, ...outer, async (ctx) => {
      let content = ctx.req;
      if (ctx.path === '/form') {
        const parser = busboy({
          headers: ctx.headers,
          limits: { fileSize: Number(ctx.query.limit ?? Infinity) },
        });
        pipeline(ctx.req, parser).catch(() => {});
        [, content] = await once(parser, 'file');
      }
      ctx.body = await (ctx.path === '/plain'
        ? storage.save('a', content)
        : saveUpload(storage, 'a', content, { maxBytes }));
    });
    const send = (path, body, headers) => fetch(app.url + path, { method: 'POST', body, headers });
    return { app, send, storage, list, codes: () => app.errors.map(({ code }) => code) };
  }

  test(`${name}: an upload gives its key, size and checksums`, async (t) => {
    const { send, storage } = await start(t);
    const content = noise(maxBytes);
    for (const [path, body] of [
      ['/', content],
      ['/form', formWith(content)],
    ]) {
      const { key, ...rest } = await (await send(path, body)).json();
      t.deepEqual(rest, { size: maxBytes, etag: hashOf(content), crc32: crc32(content) });
      t.true((await buffer(await storage.file(key).open())).equals(content));
    }
  });

  test(`${name}: a client that sends too much sees the 413, and nothing is stored`, async (t) => {
    const { app, send, list, codes } = await start(t);
    const content = noise(3 * maxBytes);
    for (const connection of ['keep-alive', 'close']) {
      for (const framing of [{}, { 'transfer-encoding': 'chunked' }]) {
        t.like(await app.post('/', { connection, ...framing }, content), {
          status: 413,
          text: `The file is larger than ${maxBytes} bytes`,
        });
      }
    }
    t.is((await send('/form', formWith(content))).status, 413);
    t.is((await send('/form?limit=1000', formWith(content))).status, 413);
    t.is((await send('/', formWith('x'))).status, 415);
    t.deepEqual(codes(), [...Array(5).fill('UPLOAD_TOO_LARGE'), 'UPLOAD_TRUNCATED', 'UPLOAD_IS_FORM']);
    t.deepEqual(await list(), []);
  });

  test(`${name}: an abandoned upload leaves nothing behind`, async (t) => {
    const { app, list, codes } = await start(t);
    for (const [at, path] of ['/', '/form'].entries()) {
      const headers = path === '/form' ? { 'content-type': 'multipart/form-data; boundary=x' } : {};
      const request = http.request(app.url + path, { method: 'POST', headers }).on('error', () => {});
      request.write('--x\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\n');
      request.write(noise(9_000_000));
      await until(async () => (await list()).length > 0);
      request.destroy();
      await until(() => codes().filter((code) => code === 'UPLOAD_INCOMPLETE').length > at);
      t.deepEqual(await list(), []);
    }
  });

  test(`${name}: a cancelled HTTP/2 upload is not stored as if it were whole`, async (t) => {
    const { app, list, codes } = await start(t);
    const session = await http2Session(t, app.app);
    const abort = new AbortController();
    session
      .request({ ':method': 'POST' }, { signal: abort.signal })
      .on('error', () => {})
      .write(noise(9_000_000));
    await until(async () => (await list()).length > 0);
    abort.abort();
    await until(() => codes().includes('UPLOAD_INCOMPLETE'));
    t.deepEqual(await list(), []);
  });

  test(`${name}: nor is one that was cancelled while the route was busy`, async (t) => {
    const abort = new AbortController();
    const busy = async (ctx, next) => {
      await once(ctx.req, 'readable');
      abort.abort();
      await until(() => ctx.req.aborted);
      return next();
    };
    const { app, list, codes } = await start(t, busy);
    const session = await http2Session(t, app.app);
    session
      .request({ ':method': 'POST' }, { signal: abort.signal })
      .on('error', () => {})
      .write('half');
    await until(() => codes().includes('UPLOAD_INCOMPLETE'));
    t.deepEqual(await list(), []);
  });

  test(`${name}: a request that something has read is an error, not an empty file`, async (t) => {
    const peek = async (ctx, next) => (
      ctx.query.peek && (await once(ctx.req, 'readable'), ctx.req.read(1)),
      next()
    );
    const { app, send, list } = await start(t, bodyParser(), peek);
    for (const path of ['/', '/plain']) {
      t.is((await send(path, '{"a":1}', { 'content-type': 'application/json' })).status, 500);
      t.is((await send(`${path}?peek=1`, noise(100))).status, 500);
    }
    t.is(app.errors.length, 4);
    t.true(app.errors.every(({ code, message }) => code === 'STREAM_SPENT' && /body parser/.test(message)));
    t.deepEqual(await list(), []);
  });

  test(`${name}: the contract check passes, a Blob is saved, and a refused save closes its stream`, async (t) => {
    const { storage } = await setUp(t);
    await checkStorage(storage);
    t.is(await text(await storage.file(await storage.save('a', new File(['blob'], 'a'))).open()), 'blob');
    for (const key of ['../a', 'x'.repeat(2000), ...(name === 'disk' ? ['x'.repeat(300)] : [])]) {
      const stream = new PassThrough();
      await t.throwsAsync(storage.save(key, stream), { code: 'INVALID_KEY' });
      t.true(stream.destroyed);
    }
  });
}

ava('saveUpload needs maxBytes, and works with a storage that hides errors', async (t) => {
  const inner = new MemoryStorage();
  await t.throwsAsync(saveUpload(inner, 'a', 'x', {}), { message: /"maxBytes" is required/ });
  const careless = {
    file: (key) => inner.file(key),
    delete: (key) => inner.delete(key),
    save: async (key, content) => inner.save(key, await buffer(content).catch(() => 'part')),
  };
  await t.throwsAsync(saveUpload(careless, 'a', 'xx', { maxBytes: 1 }), { code: 'UPLOAD_TOO_LARGE' });
  await t.throwsAsync(inner.file('a').stat(), { code: 'FILE_NOT_FOUND' });
});

ava('short rows reach a storage in large chunks', async (t) => {
  const rows = Array.from({ length: 20_000 }, (_, at) => `row ${at}\n`);
  for (const content of [Readable.from(rows), Readable.from(rows, { objectMode: false })]) {
    let chunks;
    const save = async (key, given) => ((chunks = await Readable.from(given).toArray()), key);
    await saveUpload({ file() {}, save }, 'a', content, { maxBytes });
    t.is(chunks.join(''), rows.join(''));
    t.true(chunks.length < 1000, `${chunks.length} chunks`);
  }
});

ava('checkFile and checkStorage say what a custom one gets wrong', async (t) => {
  await checkFile(() => plainFile('hello'), 'hello');
  const whole = async () => Readable.from(['hello']);
  for (const [fields, message] of [
    [{ info: { size: 4 } }, /size 5, not 4/],
    [{ open: whole }, /open\(\{ range \}\)/],
    [{ info: { crc32: 1 } }, /CRC-32/],
    [{ stat: async () => ({ etag: randomUUID() }) }, /ETag to stay/],
    [{ name: undefined }, /name, stat/],
  ]) {
    await t.throwsAsync(
      checkFile(() => plainFile('hello', fields), 'hello'),
      { name: 'AssertionError', message },
    );
  }
  const inner = new MemoryStorage();
  const right = {
    file: (key) => inner.file(key),
    save: (...args) => inner.save(...args),
    delete: (key) => inner.delete(key),
  };
  await checkStorage(right);
  for (const [wrong, message] of [
    [
      { save: (key, content) => inner.delete(key).then(() => inner.save(key, content)) },
      /never to overwrite/,
    ],
    [
      { save: (key, content) => inner.save(key, content).catch(() => inner.save(key, 'part')) },
      /reject if its stream fails/,
    ],
    [{ delete: async () => {} }, /remove the file/],
  ]) {
    await t.throwsAsync(checkStorage({ ...right, ...wrong }), { message });
  }
});

ava(
  'a compressed request is refused with the reason, and a label that is no compression is not',
  async (t) => {
    const storage = new MemoryStorage();
    const app = await serve(t, async (ctx) => {
      ctx.body = await (ctx.path === '/plain'
        ? storage.save('a', ctx.req)
        : saveUpload(storage, 'a', ctx.req, { maxBytes }));
    });
    for (const path of ['/', '/plain']) {
      for (const headers of [
        { 'content-encoding': 'gzip' },
        { 'content-encoding': 'identity, BR' },
        { 'content-encoding': 'zstd', connection: 'close' },
        { 'transfer-encoding': 'gzip, chunked' },
      ]) {
        const response = await app.post(path, headers, gzipSync('hello'));
        t.is(response.status, 415);
        t.regex(response.text, /compressed, as its \w+-Encoding says/);
      }
    }
    await t.throwsAsync(storage.file('a').stat(), { code: 'FILE_NOT_FOUND' });
    for (const label of ['identity', 'UTF-8', 'binary']) {
      t.is((await app.post('/', { 'content-encoding': label }, 'hello')).status, 200);
    }
  },
);

ava("a recording's type, with its unquoted list of codecs, is stored and sent", async (t) => {
  const storage = new MemoryStorage();
  const app = await serve(
    t,
    downloadView((ctx) => storage.file(ctx.query.key)),
  );
  for (const contentType of [
    'video/webm;codecs=vp8,opus',
    'video/x-matroska;codecs=avc1,opus',
    'video/mp4; codecs=avc1.42000a, mp4a.40.2',
  ]) {
    const given = await saveUpload(storage, 'a', 'x', { maxBytes, contentType });
    const ofBlob = await saveUpload(storage, 'a', new Blob(['x'], { type: contentType }), { maxBytes });
    for (const { key } of [given, ofBlob]) {
      t.is((await app.get(`/?key=${key}`)).headers['content-type'], contentType);
    }
  }
  for (const contentType of [
    'video/webm;codecs=vp8,text/html',
    'video/webm;a=b, text/html;c=d',
    'video/webm,opus',
  ]) {
    await t.throwsAsync(saveUpload(storage, 'a', 'x', { maxBytes, contentType }), {
      message: /a media type/,
    });
  }
});
