import { readdir } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { checkFile } from 'koa-downloadview/testing';
import { folder, hashOf } from '../../helpers/files.js';
import { ANN, BOB, example, statusOf } from '../../helpers/manual.js';

example('storage', 'files.save', async (t, run) => {
  const { key, size, root } = await run();
  t.deepEqual([key, size, await readdir(`${root}/notes`)], ['notes/2041.txt', 13, []]);
});

example('storage', 'saveUpload', async (t, run) => {
  const { post, get, storage } = await run();
  const { key, ...saved } = JSON.parse((await post('/uploads/cat.png', ANN, 'hello')).text);
  t.deepEqual(saved, { size: 5, etag: hashOf('hello'), crc32: crc32('hello') });
  await checkFile(() => storage.file(key), 'hello');
  const { text, headers } = await get(`/uploads/${key}`, ANN);
  t.deepEqual([text, headers['content-type']], ['hello', 'image/png']);
  t.regex(headers['content-disposition'], /filename="?cat\.png/);
  t.is(await statusOf(get(`/uploads/${key}`, BOB)), 403);
  t.is(await statusOf(post('/uploads/big.png', ANN, Buffer.alloc(10_000_001))), 413);
});

for (const [marker, path, statusOfTwo] of [
  ['koaBody', '/scans', 413],
  ['@koa/multer', '/photos', 400],
]) {
  example('storage', marker, async (t, run) => {
    const temporary = await folder(t);
    const { url, post, storage } = await run({ replace: { '/var/tmp/uploads': temporary } });
    async function send(...contents) {
      const body = new FormData();
      for (const content of contents) body.append('file', new Blob([content]), 'Счёт.bin');
      return fetch(url + path, { method: 'POST', headers: ANN, body });
    }
    const { key, name } = await (await send('hello')).json();
    await checkFile(() => storage.file(key), 'hello');
    t.is(name, 'Счёт.bin');
    t.like(await (await send('')).json(), { size: 0 });
    t.is(await statusOf(send(Buffer.alloc(10_000_001))), 413);
    t.is(await statusOf(send()), 400);
    // This is what a browser sends if the user chose no file.
    const unchosen =
      'Content-Disposition: form-data; name="file"; filename=""\r\nContent-Type: application/octet-stream';
    const headers = { ...ANN, 'content-type': 'multipart/form-data; boundary=x' };
    t.is(await statusOf(post(path, headers, `--x\r\n${unchosen}\r\n\r\n\r\n--x--\r\n`)), 400);
    t.deepEqual(await readdir(temporary), []);
    t.is(await statusOf(send('one', 'two')), statusOfTwo);
  });
}

example('storage', 'overwrite: true', async (t, run) => {
  const { storage, root } = await run();
  t.deepEqual(await readdir(`${root}/prices`), ['backup.csv', 'current.csv']);
  await checkFile(() => storage.file('prices/current.csv'), 'tea,4\n');
  await checkFile(() => storage.file('prices/backup.csv'), 'tea,3\n');
});
