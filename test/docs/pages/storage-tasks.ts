import { execFileSync } from 'node:child_process';
import { utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { MemoryStorage, readBytes } from 'koa-downloadview';
import { hashOf, MODIFIED } from '../../helpers/files.js';
import { ANN, example, statusOf } from '../../helpers/manual.js';
import { origin } from '../../helpers/origin.js';

example('storage', 'storage.file(saved.key, saved)', async (t, run) => {
  for (const globals of [{}, { storage: new MemoryStorage() }]) {
    const { file, saved } = await run({ globals });
    const { etag, crc32 } = await file.stat();
    t.deepEqual([etag.replaceAll('"', ''), crc32], [hashOf('Paid in full.'), saved.crc32]);
  }
});

example('storage', "allow: 'public'", async (t, run) => {
  const { post } = await run();
  const internal = await origin(t, (_request, response) => response.end('secret'));
  t.is(await statusOf(post(`/imports?url=${internal.url}/a.txt`, ANN)), 403);
  t.is(internal.requests.length, 0);
  t.is(await statusOf(post('/imports?url=a.txt', ANN)), 400);
});

example('storage', 'deleteTenant', async (t, run) => {
  const { deleteTenant, storage } = await run();
  for (const key of ['tenants/1/a', 'tenants/1/b/c', 'tenants/12/a']) await storage.save(key, 'text');
  await t.throwsAsync(deleteTenant(''), { code: 'INVALID_KEY' });
  t.is(await deleteTenant('1'), 2);
  t.deepEqual([await storage.exists('tenants/1/a'), await storage.exists('tenants/12/a')], [false, true]);
});

example('storage', 'orphans', async (t, run) => {
  const { orphans, root } = await run();
  for (const key of ['report.pdf', 'en/draft.tmp']) await utimes(join(root, key), MODIFIED, MODIFIED);
  const found = [];
  for await (const key of orphans(async (key) => key === 'report.pdf')) found.push(key);
  t.deepEqual(found, ['en/draft.tmp']);
});

example(
  'storage',
  'makeThumbnail',
  async (t, run) => {
    const flags = '-v error -f lavfi -i color=size=64x48 -frames:v 1 -c:v mpeg4 -f matroska -';
    const video = execFileSync('ffmpeg', flags.split(' '));
    for (const globals of [{}, { storage: new MemoryStorage() }]) {
      const { makeThumbnail, storage } = await run({ globals });
      const key = await makeThumbnail(await storage.save('clip', video));
      const start = await readBytes(storage.file(key), { maxBytes: 3, range: { start: 0, end: 2 } });
      t.deepEqual([key, start.toString('hex')], ['thumbnails/clip.jpg', 'ffd8ff']);
      const playlist = await storage.save('list', 'ffconcat version 1.0\nfile clip\n');
      await t.throwsAsync(makeThumbnail(playlist), { message: /not on whitelist/ });
    }
  },
  'ffmpeg',
);
