import { readdir } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { checkFile } from 'koa-downloadview/testing';
import { hashOf } from '../../helpers/files.js';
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
