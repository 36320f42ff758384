import assert from 'node:assert/strict';
import { runInNewContext } from 'node:vm';
import test from 'ava';
import fc from 'fast-check';
import { downloadView, HttpFile, LocalFile, signedLinks, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { plainFile } from '../helpers/files.js';
import { forAll } from '../helpers/property.js';

const stat = (options) => new VirtualFile(() => [], { name: 'a', ...options }).stat();

for (const size of ['3', 3n]) {
  test(`a row with a ${typeof size} size and empty fields is sent`, async (t) => {
    const row = { size, contentType: '', etag: null, encoding: null, lastModified: null, crc32: null };
    for (const file of [
      plainFile('abc', { info: row }),
      new VirtualFile(() => ['abc'], { name: 'a.txt', ...row }),
    ]) {
      const app = await serve(
        t,
        downloadView(() => file),
      );
      const headers = { 'content-length': '3', 'content-type': 'text/plain; charset=utf-8', etag: undefined };
      t.like(await app.get(), { status: 200, text: 'abc', headers });
    }
    t.like(await new HttpFile('http://127.0.0.1:1/a', row).stat(), { size: 3, etag: undefined });
  });
}

test('any ISO date with a zone is the moment that it names', (t) =>
  forAll(t, [fc.integer({ min: 0, max: 4e9 }), fc.integer({ min: -12, max: 12 })], async (seconds, zone) => {
    const local = new Date(1000 * (seconds + zone * 3600)).toISOString().slice(0, -1);
    const offset = `${zone < 0 ? '-' : '+'}${String(Math.abs(zone)).padStart(2, '0')}`;
    for (const text of [
      `${local}${offset}:00`,
      `${local}${offset}00`,
      `${local.replace('T', ' ')}${offset}`,
    ]) {
      assert.equal((await stat({ lastModified: text })).lastModified.getTime(), 1000 * seconds);
    }
  }));

test('a date from another realm, as under Jest, and a signed checksum are accepted', async (t) => {
  const info = await stat({ lastModified: runInNewContext('new Date(5000)'), crc32: -1 });
  t.deepEqual([info.lastModified.getTime(), info.crc32], [5000, 0xffffffff]);
});

test('an ambiguous date or a wrong size is an error that says so', async (t) => {
  for (const lastModified of [1714979289, '2024-05-06 07:08:09', '2024-05-06']) {
    t.throws(() => stat({ lastModified }), { message: /ambiguous/ });
    const app = await serve(
      t,
      downloadView(() => plainFile('', { info: { lastModified } })),
    );
    t.is((await app.get()).status, 500);
    t.regex(app.errors[0].cause.message, /stat\(\): "lastModified".*ambiguous/);
  }
  for (const size of ['3 kB', '-1', 2n ** 60n]) t.throws(() => stat({ size }), { message: /"size" must be/ });
});

test('options that protect something stay strict', (t) => {
  for (const empty of [null, '']) {
    t.throws(() => new LocalFile('a', { root: empty }), { message: /"root"/ });
    t.throws(() => signedLinks({ secrets: empty }), { message: /"secrets"/ });
  }
});
