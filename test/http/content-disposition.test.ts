import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { contentDisposition, filenameOf } from '../../lib/http/content-disposition.js';
import { savedName } from '../helpers/client.js';
import { anyText, forAll } from '../helpers/property.js';

for (const [name, fallback, saved = name] of [
  ['plain.txt', 'plain.txt'],
  ['100%.txt', '100%.txt'],
  ['a%20b.txt', 'a_20b.txt'],
  ['Report, J; final "v2".pdf', 'Report, J; final _v2_.pdf'],
  ['år.pdf', 'ar.pdf'],
  ['résumé (1)!.pdf', 'resume (1)!.pdf'],
  ['דוח.pdf', 'download.pdf'],
  ['報告.pdf', 'download.pdf'],
  ['Договір 02.pdf', '02.pdf'],
  ['a\r\nSet-Cookie: b.txt', 'a__Set-Cookie: b.txt', 'a__Set-Cookie: b.txt'],
  ['../../etc/passwd', '.._.._etc_passwd', '.._.._etc_passwd'],
  ['photo\u202egpj.exe', 'photo_gpj.exe', 'photo_gpj.exe'],
  ['half\ud800.txt', 'half_.txt', 'half\ufffd.txt'],
]) {
  test(`the name ${JSON.stringify(name)}`, (t) => {
    const header = contentDisposition('attachment', name);
    t.true(header.startsWith(`attachment; filename="${fallback}"`), header);
    t.is(savedName(header), saved);
  });
}

test('no name gives the bare type', (t) => {
  t.is(contentDisposition('inline', false), 'inline');
  t.is(contentDisposition('attachment', ''), 'attachment');
});

test('a long name is shortened to 230 bytes and keeps its extension', (t) => {
  t.is(savedName(contentDisposition('inline', `${'報'.repeat(5000)}.tar.gz`)), `${'報'.repeat(74)}.tar.gz`);
});

test('any string gives one well-formed ASCII header', (t) => {
  const header = /^inline(; filename="[ !#-[\]-~]+"(; filename\*=UTF-8''[\w!.~%-]+)?)?$/;
  return forAll(t, [anyText], (name) => assert.match(contentDisposition('inline', name), header));
});

test('a name that a file can have comes back as it was', (t) => {
  const storable = (name) => name.isWellFormed() && !/[/\\\p{Cc}\u2028-\u202e\u2066-\u2069]/u.test(name);
  const names = fc.oneof(anyText, fc.string({ unit: 'grapheme', maxLength: 12 })).filter(Boolean);
  return forAll(t, [names.filter(storable)], (name) => {
    assert.equal(savedName(contentDisposition('attachment', name)), name);
  });
});

test('the parser finds the name in any header that we write', (t) =>
  forAll(t, [anyText], (name) => {
    const header = contentDisposition('attachment', name);
    assert.equal(filenameOf(header), savedName(header) ?? false);
  }));

test('the parser ignores a name inside the quoted value of another parameter', (t) =>
  forAll(t, [anyText], (text) => {
    const title = `${text}; filename=wrong`.replace(/["\\]/g, '\\$&');
    assert.equal(filenameOf(`inline; title="${title}"; filename=right`), 'right');
  }));
