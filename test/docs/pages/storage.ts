import { readdir } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { checkFile } from 'koa-downloadview/testing';
import { folder, hashOf } from '../../helpers/files.js';
import { ANN, example, statusOf } from '../../helpers/manual.js';

example('storage', 'files.save', async (t, run) => {
  const { key, size, root } = await run();
  t.deepEqual([key, size, await readdir(`${root}/notes`)], ['notes/2041.txt', 13, []]);
});

example('storage', 'saveUpload', async (t, run) => {
  const { post, storage } = await run();
  const { key, ...saved } = JSON.parse((await post('/uploads', ANN, 'hello')).text);
  t.deepEqual(saved, { size: 5, etag: hashOf('hello'), crc32: crc32('hello') });
  await checkFile(() => storage.file(key), 'hello');
  t.is(await statusOf(post('/uploads', ANN, Buffer.alloc(10_000_001))), 413);
});

for (const [marker, path] of [
  ['koaBody', '/scans'],
  ['@koa/multer', '/photos'],
]) {
  example('storage', marker, async (t, run) => {
    const temporary = await folder(t);
    const { url, storage } = await run({ replace: { '/var/tmp/uploads': temporary } });
    async function send(content) {
      const body = new FormData();
      body.set('file', new Blob([content]), 'a.bin');
      return fetch(url + path, { method: 'POST', headers: ANN, body });
    }
    const { key } = await (await send('hello')).json();
    await checkFile(() => storage.file(key), 'hello');
    t.is(await statusOf(send(Buffer.alloc(10_000_001))), 413);
    t.is(await statusOf(fetch(url + path, { method: 'POST', headers: ANN, body: new FormData() })), 400);
    t.deepEqual(await readdir(temporary), []);
  });
}

example('storage', 'overwrite: true', async (t, run) => {
  const { storage, root } = await run();
  t.deepEqual(await readdir(`${root}/prices`), ['backup.csv', 'current.csv']);
  await checkFile(() => storage.file('prices/current.csv'), 'tea,4\n');
  await checkFile(() => storage.file('prices/backup.csv'), 'tea,3\n');
});
