// How much a slow download fetches from S3. The clock is fake, and moves only while the reader waits for it.
import FakeTimers from '@sinonjs/fake-timers';
import test from 'ava';
import { takeSnapshot } from '../../../lib/files/take-snapshot.js';
import { throttled } from '../../../lib/streams/throttle.js';
import { noise } from '../../helpers/files.js';
import { mockS3 } from '../../helpers/s3-mock.js';

const MIB = 1024 * 1024;
const CONTENT = noise(20 * MIB);

async function openObject(t) {
  const { storage, objects, calls } = await mockS3(t, { timeoutMs: 2 ** 30 });
  objects.set('a', CONTENT);
  const clock = FakeTimers.install({
    toFake: ['setTimeout', 'clearTimeout', 'performance'],
    shouldClearNativeTimers: true,
  });
  t.teardown(() => clock.uninstall());
  const snapshot = await takeSnapshot(storage.file('a'), { signal: undefined }, {});
  const reader = await snapshot.read({ signal: undefined }, {});
  t.teardown(() => reader.close());

  /** The length of each request after the first. How much of the first is sent depends on the kernel's buffers. */
  const laterRequests = () =>
    calls
      .filter(({ headers }) => headers.range)
      .map(({ headers }) => headers.range.match(/\d+/g))
      .map(([start, end]) => end - start + 1);
  return { clock, reader, laterRequests };
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Reads at least `length` bytes, and calls `after` with the length of each chunk and the total so far. */
async function take(reader, length, after) {
  const chunks = [];
  for (let total = 0; total < length;) {
    const chunk = await reader.read();
    chunks.push(chunk);
    total += chunk.length;
    after(chunk.length, total);
  }
  return Buffer.concat(chunks);
}

for (const rate of [2000, 10_000]) {
  test.serial(`a limit of ${rate} bytes a second fetches little more than it delivers`, async (t) => {
    const { clock, reader, laterRequests } = await openObject(t);
    const got = await take(throttled(reader, rate), MIB, (length) =>
      clock.tick(Math.ceil((1000 * length) / rate)),
    );
    t.true(got.equals(CONTENT.subarray(0, got.length)));
    t.true(sum(laterRequests()) <= 2 * got.length, String(laterRequests()));
    t.true(laterRequests().length <= 6, String(laterRequests()));
  });
}

test.serial('a client that reads in bursts costs at most twice what it gets', async (t) => {
  const { clock, reader, laterRequests } = await openObject(t);
  const burst = 600_000;
  const got = await take(reader, 10 * burst, (length, total) => {
    if (total % burst < length) clock.tick(6000);
  });
  t.true(got.equals(CONTENT.subarray(0, got.length)));
  t.true(sum(laterRequests()) <= 2 * got.length, String(laterRequests()));
});

test.serial('after one pause, a fast download needs few requests', async (t) => {
  const { clock, reader, laterRequests } = await openObject(t);
  const got = await take(reader, CONTENT.length, (length, total) => {
    if (total === length) clock.tick(6000);
  });
  t.true(got.equals(CONTENT));
  t.is(await reader.read(), undefined);
  t.is(laterRequests().length, 8);
});
