import test from 'ava';
import {
  DownloadResponse,
  downloads,
  downloadUrl,
  downloadView,
  interceptDownloads,
  sendfile,
  XAccelRedirectResponse,
} from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { beforehand, serve } from '../helpers/app.js';
import { folder, plainFile } from '../helpers/files.js';
import { s3Client } from '../helpers/s3.js';

for (const [defaults, own, disposition] of [
  [{ attachment: true }, {}, 'attachment'],
  [{ inlineTypes: ['image/*'] }, {}, 'attachment'],
  [{ attachment: true }, { attachment: false }, 'inline'],
  [{ cacheControl: 'no-store' }, {}, 'inline'],
]) {
  test(`sendfile with ${JSON.stringify(own)} below ${JSON.stringify(defaults)} is ${disposition}`, async (t) => {
    const root = await folder(t, { 'a.html': '' });
    const app = await serve(t, downloads(defaults), (ctx) => sendfile(ctx, 'a.html', { root, ...own }));
    t.is((await app.get()).headers['content-disposition'], `${disposition}; filename="a.html"`);
  });
}

test("the app's defaults reach a custom interceptor's X-Accel-Redirect", async (t) => {
  const app = await serve(
    t,
    downloads({ limitRate: 1000, etag: 'all' }),
    interceptDownloads(
      (download, ctx) => new XAccelRedirectResponse(download, '/p/a', ctx.query.own && { limitRate: 5 }),
    ),
    () => new DownloadResponse(plainFile()),
  );
  t.is((await app.get()).headers['x-accel-limit-rate'], '1000');
  t.is((await app.get('/?own=1')).headers['x-accel-limit-rate'], '5');
  t.is((await app.get('/', { 'if-none-match': '"all"' })).status, 304);
});

test('a direct link has the type that the redirect would have, and costs no request', async (t) => {
  const { client, sent } = s3Client('http://127.0.0.1:1');
  const storage = new S3Storage({ client, bucket: 'b' });
  const typeOf = async (file, options) =>
    new URL(await downloadUrl(file, '/view', { serveMethod: 'direct', ...options })).searchParams.get(
      'response-content-type',
    );
  t.is(await typeOf(storage.file('0f3a', { contentType: 'application/pdf' })), 'application/pdf');
  t.is(await typeOf(storage.file('0f3a'), { contentType: 'application/pdf' }), 'application/pdf');
  t.is(await typeOf(storage.file('0f3a')), null, "the store answers with the object's own type");
  t.deepEqual(sent, []);
  const url = async ({ contentType }) => `https://a.test/?response-content-type=${contentType}`;
  t.is(await typeOf(plainFile('', { name: '0f3a', url, info: { contentType: 'image/png' } })), 'image/png');
});

test('options are accepted as a database returns them', async (t) => {
  const row = {
    filename: null,
    contentType: '',
    etag: null,
    encoding: '',
    lastModified: '2024-05-06 09:08:09+02',
  };
  const app = await serve(
    t,
    downloadView(() => new DownloadResponse(plainFile(), row), { filename: 'view.txt' }),
  );
  t.like((await app.get()).headers, {
    'content-disposition': 'attachment; filename="view.txt"',
    etag: '"v1"',
    'last-modified': 'Mon, 06 May 2024 07:08:09 GMT',
  });
});

const TYPE = 'content-type';
const NAME = 'content-disposition';

test('the nearest option wins, and headers add up', async (t) => {
  const app = await serve(
    t,
    downloads({ filename: 'far', etag: 'far', cacheControl: 'far', headers: { A: 'far', B: 'far' } }),
    downloadView(() => new DownloadResponse(plainFile(), { filename: 'near', etag: undefined }), {
      filename: 'view',
      etag: 'view',
      headers: { b: 'view' },
    }),
  );
  t.like((await app.get()).headers, {
    [NAME]: 'attachment; filename="near"',
    etag: '"view"',
    'cache-control': 'far',
    a: 'far',
    b: 'view',
  });
});

test('headers that the route set are kept, and win over defaults', async (t) => {
  const own = { 'cache-control': 'no-store', [TYPE]: 'a/b', [NAME]: 'inline', etag: '"own"', a: 'own' };
  const app = await serve(
    t,
    downloads({ cacheControl: 'far', attachment: true, headers: { A: 'far', 'Set-Cookie': 'b=2' } }),
    beforehand((ctx) => ctx.set({ ...own, 'Set-Cookie': 'a=1' })),
    downloadView(() => plainFile()),
  );
  t.like((await app.get()).headers, { ...own, 'set-cookie': ['a=1', 'b=2'] });
  t.is((await app.get('/', { 'if-none-match': '"own"' })).status, 304);
});

test('a shared response is not changed by the views that send it', async (t) => {
  const shared = new DownloadResponse(plainFile(), { etag: 'a' });
  const app = await serve(
    t,
    downloadView(() => shared, { filename: 'b' }),
  );
  t.is((await app.get()).headers[NAME], 'attachment; filename="b"');
  t.deepEqual(shared.options, { etag: 'a' });
});

test("a filename renames the route's attachment, and only `attachment: false` displays it", async (t) => {
  const root = await folder(t, { 'a.txt': '' });
  for (const [defaults, own, type] of [
    [{}, {}, 'attachment'],
    [{ inlineTypes: ['text/*'] }, {}, 'attachment'],
    [{}, { attachment: false }, 'inline'],
  ]) {
    const app = await serve(t, downloads(defaults), (ctx) => {
      ctx.attachment();
      return sendfile(ctx, 'a.txt', { root, filename: 'b.txt', ...own });
    });
    t.is((await app.get()).headers[NAME], `${type}; filename="b.txt"`);
  }
});
