import { join } from 'node:path';
import test from 'ava';
import {
  downloadView,
  FileNotFoundError,
  FileSystemStorage,
  LocalFile,
  saveUpload,
  xAccelRedirect,
} from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { request } from '../helpers/client.js';
import { folder } from '../helpers/files.js';

test('on disk, a record is used unless its size differs, and anything else is ignored', async (t) => {
  const storage = new FileSystemStorage({ root: await folder(t) });
  const saved = await saveUpload(storage, 'a', 'abc', { maxBytes: 3 });
  const own = await storage.file('a').stat();
  const row = { ...saved, contentType: 'text/csv', encoding: 'gzip', owner: 1 };
  const { etag, crc32, contentType } = row;
  t.deepEqual(await storage.file('a', row).stat(), { ...own, etag, crc32, contentType });
  for (const info of [{ ...row, size: 4 }, 0, null]) t.deepEqual(await storage.file('a', info).stat(), own);
  await t.throwsAsync(storage.file('none', row).stat(), { instanceOf: FileNotFoundError });
});

test('a file with a record is a LocalFile, and is offloaded', async (t) => {
  const root = await folder(t, { a: 'abc' });
  const file = new FileSystemStorage({ root }).file('a', { size: 3, contentType: 'text/csv' });
  t.true(file instanceof LocalFile);
  t.is(file.path, join(root, 'a'));
  const offload = xAccelRedirect({ mediaRoot: root, mediaUrl: '/protected' });
  const { url } = await serve(
    t,
    offload,
    downloadView(() => file),
  );
  const { headers } = await request(url);
  t.regex(headers['x-accel-redirect'], /^\/protected\/a\b/);
  t.regex(headers['content-type'], /^text\/csv/);
});
