import test from 'ava';
import {
  DownloadResponse,
  downloads,
  downloadView,
  interceptDownloads,
  ProxiedDownloadResponse,
} from '../../lib/index.js';
import { afterwards, serve } from '../helpers/app.js';
import { importExample } from '../helpers/examples.js';
import { plainFile } from '../helpers/files.js';

const backend = interceptDownloads(
  (download) => new ProxiedDownloadResponse(download, { 'X-Send': download.file.name }),
);

test('a custom backend gets name, type, ETag and Last-Modified for free', async (t) => {
  const file = plainFile();
  const app = await serve(
    t,
    downloads({ cacheControl: 'max-age=5' }),
    backend,
    () => new DownloadResponse(file),
  );
  t.like(await app.get(), {
    status: 200,
    text: '',
    headers: {
      'x-send': 'digits.txt',
      'content-disposition': 'attachment; filename="digits.txt"',
      'content-type': 'text/plain; charset=utf-8',
      'cache-control': 'max-age=5',
      etag: '"v1"',
    },
  });
  t.like(await app.get('/', { 'if-none-match': '"v1"' }), { status: 304, headers: { 'x-send': undefined } });
  t.deepEqual(file.opened, []);
});

test("the manual's custom backend works as it is printed", async (t) => {
  const { backend: printed } = await importExample(t, 'docs/offloading.md', 'X-LiteSpeed-Location');
  const app = await serve(
    t,
    printed,
    downloadView((ctx) => plainFile('mine', { path: decodeURIComponent(ctx.path) })),
  );
  t.like(await app.get('/var/www/files/a/b%20c%3F'), {
    text: '',
    headers: { 'x-litespeed-location': '/protected/a/b%20c%3F', etag: '"v1"' },
  });
  t.is((await app.get('/var/www/files2/a')).text, 'mine');
});

test("a custom backend's header is taken back like ours", async (t) => {
  const app = await serve(
    t,
    afterwards((ctx) => (ctx.status = 403)),
    backend,
    downloadView(() => plainFile()),
  );
  t.like(await app.get(), { status: 403, headers: { 'x-send': undefined } });
});

test('an interceptor can swap the file, and the next one sees the swap', async (t) => {
  const swap = interceptDownloads(async () => new DownloadResponse(plainFile('', { name: 'stamped.pdf' })));
  const app = await serve(
    t,
    backend,
    swap,
    downloadView(() => plainFile()),
  );
  t.is((await app.get()).headers['x-send'], 'stamped.pdf');
});

test('an interceptor is not asked about a dropped download or another body', async (t) => {
  let asked = 0;
  const count = interceptDownloads(() => void asked++);
  const dropped = await (
    await serve(
      t,
      count,
      afterwards((ctx) => (ctx.status = 403)),
      downloadView(() => plainFile()),
    )
  ).get();
  t.is(dropped.status, 403);
  const page = await serve(t, count, (ctx) => (ctx.body = 'page'));
  t.like(await page.get(), { status: 200, text: 'page' });
  t.is(asked, 0);
});

test('an interceptor that returns something else is an error', async (t) => {
  const app = await serve(
    t,
    interceptDownloads(() => ({ 'X-Send': 'a' })),
    downloadView(() => plainFile()),
  );
  t.is((await app.get()).status, 500);
  t.regex(app.errors[0].message, /must return a DownloadResponse or nothing/);
});
