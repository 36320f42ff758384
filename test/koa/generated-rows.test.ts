import { once } from 'node:events';
import { Readable } from 'node:stream';
import test from 'ava';
import fc from 'fast-check';
import { downloadView, VirtualFile } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { begin, finish, until } from '../helpers/client.js';
import { noise } from '../helpers/files.js';
import { anyText, forAll } from '../helpers/property.js';

const chunksOf = async (content) => (await new VirtualFile(content, { name: 'a' }).open()).toArray();

test('any mix of rows arrives as it was yielded', (t) => {
  const item = fc.oneof(
    anyText,
    fc.constantFrom(0, 7, 65_536, 140_000).map((size) => noise(size)),
    fc.constant('é'.repeat(70_000)),
  );
  return forAll(
    t,
    [fc.array(item), fc.boolean()],
    async (items, isAsync) => {
      const chunks = await chunksOf(() => (isAsync ? Readable.from(items) : items));
      return Buffer.concat(chunks).equals(Buffer.concat(items.map((one) => Buffer.from(one))));
    },
    150,
  );
});

test('short rows are joined', async (t) => {
  t.true((await chunksOf(() => Array(100_000).fill('a,b\n'))).length < 1000);
});

test('a row never waits for the next one', async (t) => {
  let release;
  async function* rows() {
    for (const row of ['first', 'second', 'third']) {
      yield row;
      await new Promise((resolve) => (release = resolve));
    }
  }
  const app = await serve(
    t,
    downloadView(() => new VirtualFile(rows, { name: 'a' })),
  );
  const response = await begin(app.url);
  const data = response.iterator();
  for (const row of ['first', 'second', 'third']) {
    t.is(String((await data.next()).value), row);
    await until(() => release);
    release();
    release = undefined;
  }
  t.true((await data.next()).done);
});

test('the rows of a generator that never waits reach the client before it ends', async (t) => {
  let hasArrived = false;
  function* busy() {
    for (let count = 0; !hasArrived && count < 5000; count++) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      yield 'a';
    }
    yield hasArrived ? 'yes' : 'no';
  }
  const response = await begin(
    (
      await serve(
        t,
        downloadView(() => new VirtualFile(busy, { name: 'a' })),
      )
    ).url,
  );
  await once(response, 'readable');
  hasArrived = true;
  response.removeAllListeners('readable');
  t.regex((await finish(response)).text, /yes$/);
});

for (const quickRows of [0, 19, 1000]) {
  test(`slow rows are not held back after ${quickRows} quick ones`, async (t) => {
    const chunks = await chunksOf(function* () {
      for (let row = 0; row < quickRows; row++) yield 'q';
      for (let row = 0; row < 5; row++) {
        // This blocks for longer than a batch may wait, as a synchronous database driver does.
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 15);
        yield 'S';
      }
    });
    const slowRows = chunks.map((chunk) => String(chunk).replaceAll('q', '')).filter(Boolean);
    t.deepEqual(slowRows, ['S', 'S', 'S', 'S', 'S']);
  });
}
