import test from 'ava';
import helmet from 'koa-helmet';
import { DownloadResponse, downloads, downloadView, VirtualFile } from '../../lib/index.js';
import { beforehand, serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';

const TYPE = 'content-type';
const NAME = 'content-disposition';
const CSP = 'content-security-policy';

for (const [name, options, expected, info] of [
  ['a.pdf', {}, { [TYPE]: 'application/pdf', [NAME]: 'attachment; filename="a.pdf"', [CSP]: undefined }],
  ['a.pdf', {}, { 'cache-control': 'private, no-cache', 'x-content-type-options': 'nosniff' }, {}],
  ['pdf', {}, { [TYPE]: 'application/octet-stream' }],
  ['a.constructor', {}, { [TYPE]: 'application/octet-stream' }],
  ['backup.tar.gz', {}, { [TYPE]: 'application/gzip', 'content-encoding': undefined }],
  ['a.svgz', { encoding: 'gzip' }, { [TYPE]: 'image/svg+xml', 'content-encoding': 'gzip' }],
  ['page.html', { contentType: 'application/octet-stream' }, { [TYPE]: 'application/octet-stream' }],
  ['a.LOG', { contentTypes: { '.log': 'app/log' } }, { [TYPE]: 'app/log' }, { contentType: 'a/b' }],
  ['a.tar.gz', { contentTypes: { 'tar.gz': 'app/tgz', gz: 'app/gz' } }, { [TYPE]: 'app/tgz' }],
  ['a.png', { filename: 'b.pdf' }, { [TYPE]: 'a/b' }, { contentType: 'a/b' }],
  ['a.png', { filename: 'b.pdf' }, { [TYPE]: 'application/pdf' }],
  ['a.png', { filename: 'Holiday' }, { [TYPE]: 'image/png' }],
  ['a.png', {}, { [TYPE]: 'image/png' }, { contentType: 'image/png, text/html' }],
  ['a.csv', {}, { [TYPE]: 'text/csv; charset=utf-8' }],
  ['a.csv', { charset: 'shift_jis' }, { [TYPE]: 'text/csv; charset=shift_jis' }],
  ['a.csv', { charset: false }, { [TYPE]: 'text/csv' }],
  ['a.csv', {}, { [TYPE]: 'text/csv; charset=utf-16' }, { contentType: 'text/csv; charset=utf-16' }],
  ['a.png', { charset: 'utf-8' }, { [TYPE]: 'image/png' }],
  ['a.pdf', { filename: false }, { [NAME]: 'attachment' }],
  ['a.pdf', { attachment: false }, { [NAME]: 'inline; filename="a.pdf"', [CSP]: undefined }],
  ['a.mp4', { attachment: false }, { [CSP]: undefined }],
  ['a.png', { inlineTypes: ['image/*'] }, { [NAME]: 'inline; filename="a.png"' }],
  ['a.pdf', { inlineTypes: ['image/*'] }, { [NAME]: 'attachment; filename="a.pdf"' }],
  ['a.png', { inlineTypes: ['image/*'], attachment: true }, { [NAME]: 'attachment; filename="a.png"' }],
  ['a.svg', { inlineTypes: ['image/*'] }, { [CSP]: 'sandbox' }],
  ['a.html', { attachment: false }, { [CSP]: 'sandbox' }],
  ['a.xml', { attachment: false }, { [CSP]: 'sandbox' }],
  ['a.html', { attachment: false, sandbox: false }, { [CSP]: undefined }],
  [
    'a.html',
    { attachment: false, headers: { [CSP]: 'sandbox allow-scripts' } },
    { [CSP]: 'sandbox allow-scripts, sandbox' },
  ],
  ['a', { etag: 'abc' }, { etag: '"abc"' }],
  ['a', { etag: 'W/"abc"' }, { etag: 'W/"abc"' }],
  ['a', { lastModified: new Date(0) }, { 'last-modified': 'Thu, 01 Jan 1970 00:00:00 GMT' }],
  [
    'a',
    { headers: { 'X-Doc': '7', 'Cache-Control': 'no-store' } },
    { 'x-doc': '7', 'cache-control': 'no-store' },
  ],
]) {
  test(`${name} with ${JSON.stringify([options, info])}`, async (t) => {
    const app = await serve(
      t,
      downloadView(() => plainFile('x', { name, info }), options),
    );
    t.like(await app.get(), { status: 200, text: 'x', headers: expected });
  });
}

test('text in any encoding arrives as it was stored', async (t) => {
  for (const bytes of [
    Buffer.from('82a02c82a2', 'hex'),
    Buffer.from('\ufeffa,é', 'utf16le'),
    Buffer.from('\ufeffa'),
  ]) {
    const app = await serve(
      t,
      downloadView(() => new VirtualFile(bytes, { name: 'a.csv' })),
    );
    t.deepEqual((await app.get()).body, bytes);
  }
});

test("an inline SVG gets the app's policy and the sandbox, in one header", async (t) => {
  const app = await serve(
    t,
    helmet(),
    downloadView(() => plainFile('', { name: 'a.svg' }), { attachment: false }),
  );
  const { headers, rawHeaders } = await app.get();
  t.regex(headers[CSP], /^default-src 'self';.*; sandbox$/);
  t.is(rawHeaders.filter((name) => name.toLowerCase() === CSP).length, 1);
});

test('a date in the future is sent as now', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile(), { lastModified: new Date('2999-01-01') }),
  );
  t.true(Date.parse((await app.get()).headers['last-modified']) <= Date.now());
});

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
