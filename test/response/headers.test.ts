import test from 'ava';
import { downloadView, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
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

test('a date in the future is sent as now', async (t) => {
  const app = await serve(
    t,
    downloadView(() => plainFile(), { lastModified: new Date('2999-01-01') }),
  );
  t.true(Date.parse((await app.get()).headers['last-modified']) <= Date.now());
});
