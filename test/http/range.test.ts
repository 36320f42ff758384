import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { parseRange } from '../../lib/http/range.js';
import { anyText, forAll } from '../helpers/property.js';

const many = (count) => `bytes=${Array.from({ length: count }, (_, at) => `${at}-${at}`).join()}`;

for (const [header, size, expected] of [
  ['bytes=0-1', 10, '0-1'],
  ['bytes=0-0', 10, '0-0'],
  ['bytes=5-', 10, '5-9'],
  ['bytes=-3', 10, '7-9'],
  ['bytes=-50', 10, '0-9'],
  ['BYTES=1-2', 10, '1-2'],
  ['bytes=0-524287', 12338, '0-12337'],
  ['bytes=0-99999999999999999999999', 10, '0-9'],
  ['bytes=8-9, 0-1,,', 10, '8-9,0-1'],
  ['bytes=0-1,50-60', 10, '0-1'],
  ['bytes=10-', 10, ''],
  ['bytes=-0', 10, ''],
  ['bytes=5-2', 10, undefined],
  ['bytes=', 10, undefined],
  ['bytes=-', 10, undefined],
  ['bytes=a-b', 10, undefined],
  ['bytes=1.5-2', 10, undefined],
  ['bytes=0-1,x', 10, undefined],
  ['items=0-1', 10, undefined],
  ['bytes=0-9,0-9', 10, undefined],
  ['bytes=0-', 0, undefined],
]) {
  test(`${header} of ${size} bytes`, (t) => {
    const ranges = parseRange(header, size);
    t.is(ranges?.map(({ start, end }) => `${start}-${end}`).join(), expected);
  });
}

test('100 ranges are honoured and 101 are not', (t) => {
  t.is(parseRange(many(100), 1000).length, 100);
  t.is(parseRange(many(101), 1000), undefined);
});

test('whatever the header, ranges lie in the file and cost no more than it', (t) => {
  const spec = fc.string({ unit: fc.constantFrom(...'0123456789--,, '), maxLength: 16 });
  return forAll(t, [fc.oneof(spec, anyText), fc.nat(200)], (text, size) => {
    const ranges = parseRange(`bytes=${text}`, size) ?? [];
    const total = ranges.reduce((sum, { start, end }) => sum + end - start + 1, 0);
    return total <= size && ranges.every(({ start, end }) => 0 <= start && start <= end && end < size);
  });
});

test('a range selects the bytes that slicing would', (t) =>
  forAll(t, [fc.nat(60), fc.nat(60), fc.integer({ min: 1, max: 50 })], (first, extra, size) => {
    const all = Array.from({ length: size }, (_, at) => at);
    const pick = (spec) =>
      parseRange(`bytes=${spec}`, size).flatMap(({ start, end }) => all.slice(start, end + 1));
    assert.deepEqual(pick(`${first}-${first + extra}`), all.slice(first, first + extra + 1));
    assert.deepEqual(pick(`${first}-`), all.slice(first));
    assert.deepEqual(pick(`-${extra + 1}`), all.slice(-extra - 1));
  }));
