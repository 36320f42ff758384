// The caches and pools belong to the process, so these tests run one at a time, in a file of their own.
import fs from 'node:fs';
import { mock } from 'node:test';
import test from 'ava';
import { recallChecksum, rememberChecksum } from '../../lib/files/zip/checksum-cache.js';
import { downloadView, LocalFile } from '../../lib/index.js';
import { BufferLender } from '../../lib/koa/body/buffer-pool.js';
import { pathOf, serve } from '../helpers/app.js';
import { folder } from '../helpers/files.js';

const KIB = 1024;

/** Serves files that count as settled. The function that it gives says whether a request had to open its file. */
async function serveSettled(t, files) {
  const root = await folder(t, files);
  const { now } = Date;
  mock.method(Date, 'now', () => now() + 60_000);
  // A full cache admits a file by chance.
  mock.method(Math, 'random', () => 0);
  const open = mock.method(fs, 'open');
  t.teardown(() => mock.restoreAll());
  const app = await serve(
    t,
    downloadView((ctx) => new LocalFile(pathOf(ctx), { root })),
  );
  return async (name) => {
    open.mock.resetCalls();
    t.is((await app.get(`/${name}`)).status, 200);
    return open.mock.callCount() > 0;
  };
}

test.serial('a file of more than 256 KiB is not kept in memory', async (t) => {
  const opens = await serveSettled(t, { small: Buffer.alloc(256 * KIB), large: Buffer.alloc(256 * KIB + 1) });
  t.deepEqual([await opens('small'), await opens('small')], [true, false]);
  t.deepEqual([await opens('large'), await opens('large')], [true, true]);
});

test.serial('1,024 files are kept in memory, and the oldest is dropped', async (t) => {
  const names = Array.from({ length: 1025 }, (_, at) => String(at));
  const opens = await serveSettled(t, Object.fromEntries(names.map((name) => [name, 'a'])));
  for (const name of names) await opens(name);
  t.deepEqual([await opens('1'), await opens('0')], [false, true]);
});

test.serial('no more than 200,000 ZIP checksums are kept, and the oldest is dropped', (t) => {
  for (let at = 0; at <= 200_000; at++) rememberChecksum(`entry ${at}`, at);
  t.deepEqual([recallChecksum('entry 0'), recallChecksum('entry 100000')], [undefined, 100_000]);
});

test.serial('when stalled downloads hold all shared buffers, the next ones get 16 KiB each', (t) => {
  const lenders = Array.from({ length: 120 }, () => new BufferLender());
  t.teardown(() => lenders.forEach((lender) => lender.close()));
  const sizes = lenders.map((lender) => lender.lend().length / KIB);
  t.deepEqual(sizes, [...Array(12).fill(512), ...Array(96).fill(64), ...Array(12).fill(16)]);
});
