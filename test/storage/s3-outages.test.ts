// Saves and deletes on real stores, behind a proxy that stalls, resets and answers 503. MODEL_RUNS tries more outages.
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand } from '@aws-sdk/client-s3';
import ava from 'ava';
import fc from 'fast-check';
import { downloadView } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { serve } from '../helpers/app.js';
import { FAULTS, faultyProxy } from '../helpers/faulty-proxy.js';
import { hashOf, noise } from '../helpers/files.js';
import { modelRuns } from '../helpers/property.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const newBucketIn = Object.fromEntries(
  ['minio', 'garage', 'rclone'].map((store) => [store, useStore(ava, store)]),
);

// The SDK takes Garage's checksum of a multipart upload for that of the bytes, and would refuse to read them back.
const UNCHECKED = { responseChecksumValidation: 'WHEN_REQUIRED' };
const partSize = 5 * 1024 * 1024;
const LONG_MS = 5000;
const AT_ONCE = 20;
const OLD = 'the old file';
const CONTENTS = { small: noise(1000), multipart: noise(partSize + 1000) };
const NAMES = new Map(
  Object.entries({ old: OLD, ...CONTENTS }).map(([name, content]) => [hashOf(content), name]),
);

/** `requests` is roughly how many the action makes, so that an outage can begin at any of them. */
const ACTIONS = [
  { size: 'small', overwrite: false, requests: 5 },
  { size: 'small', overwrite: true, requests: 1 },
  { size: 'multipart', overwrite: false, requests: 9 },
  { size: 'multipart', overwrite: true, requests: 4 },
  { isDelete: true, requests: 1 },
];

/** Each action meets each fault in turn. An outage lasts for one request, for all the SDK's attempts, or to the end. */
function outages(seed) {
  const pairs = ACTIONS.flatMap((action) => Object.keys(FAULTS).map((fault) => ({ ...action, fault })));
  const chance = fc.record({
    position: fc.noBias(fc.nat()),
    length: fc.constantFrom(1, 3, Infinity),
    isTaken: fc.boolean(),
  });
  return fc.sample(chance, { seed, numRuns: modelRuns(pairs.length) }).map(({ position, ...rest }, at) => {
    const { requests, ...pair } = pairs[at % pairs.length];
    return { ...pair, ...rest, folder: `${at}/`, start: position % requests };
  });
}

const isStall = ({ fault }) => fault.includes('stall');

/** What the store itself has in a folder, as the name of each key's content. */
async function filesIn({ client, bucket: Bucket }, Prefix) {
  const { Contents = [] } = await client.send(new ListObjectsV2Command({ Bucket, Prefix }));
  const files = {};
  for (const { Key } of Contents) {
    const { Body } = await client.send(new GetObjectCommand({ Bucket, Key }));
    files[Key] = NAMES.get(hashOf(await buffer(Body))) ?? 'damaged';
  }
  return files;
}

const put = ({ client, bucket: Bucket }, Key) =>
  client.send(new PutObjectCommand({ Bucket, Key, Body: OLD }));

/** A part's deadline allows minutes for a slow link. Until the test ends, long timers fire after 1.5 seconds. */
function hurryLongTimers(t) {
  const real = globalThis.setTimeout;
  globalThis.setTimeout = (callback, ms, ...args) => real(callback, ms > LONG_MS ? 1500 : ms, ...args);
  t.teardown(() => (globalThis.setTimeout = real));
}

/** Gives the key or the error, or nothing if the action hangs. */
function endOf(action) {
  const ending = action.then(
    (savedAs) => ({ savedAs }),
    (error) => ({ error }),
  );
  return Promise.race([ending, sleep(40_000, undefined, { ref: false })]);
}

async function tryOutage(t, bucket, options, outage) {
  const { folder, size, overwrite, isDelete, fault, start, length } = outage;
  const key = `${folder}a.bin`;
  const before = outage.isTaken || isDelete ? { [key]: 'old' } : {};
  if (key in before) await put(bucket, key);

  let count = 0;
  let isOver = false;
  const proxy = await faultyProxy(t, bucket.endpoint, () => {
    const position = count++;
    const isHit = !isOver && position >= start && position < start + length;
    return isHit ? FAULTS[fault] : undefined;
  });
  // With one socket, a single request that is left behind blocks the download.
  const { storage, client } = bucket.newInstance({
    endpoint: proxy.url,
    maxSockets: 1,
    options: { partSize, ...options },
  });

  const result = await endOf(
    isDelete ? storage.delete(key) : storage.save(key, CONTENTS[size], { overwrite }),
  );
  const story = `${JSON.stringify({ ...outage, length: String(length) })} ${result?.error ?? ''}`;
  if (!result) return t.fail(`It never ended: ${story}`);
  isOver = true;
  await proxy.idle();

  const { savedAs, error } = result;
  const files = await filesIn(bucket, folder);
  const isDone = isDelete ? !(key in files) : Object.values(files).includes(size);
  if (!error) t.true(isDone, `It reported success: ${story}`);
  else t.true([502, 503, 504].includes(error.status), `The status is ${error.status}: ${story}`);
  // If the store is back after one request, a save can find out what happened. On a busy machine, the short
  // deadlines for stalls may end that lookup too.
  const canKnow = !isDelete && length === 1 && !isStall(outage);
  if (error && canKnow) t.false(isDone, `It reported a failure: ${story}`);

  const newKey = savedAs ?? Object.keys(files).find((name) => files[name] === size);
  const whenDone = isDelete ? {} : { ...before, [newKey]: size };
  t.deepEqual(files, isDone ? whenDone : before, story);
  if (key in before && !isDelete && !overwrite) t.is(files[key], 'old', story);

  const file = new S3Storage({ client, bucket: bucket.bucket, timeoutMs: LONG_MS }).file('download');
  const view = downloadView(() => file, { serveMethod: 'serve' });
  t.like(await (await serve(t, view)).get(), { status: 200, text: OLD }, story);
}

async function tryAll(t, bucket, options, list) {
  const waiting = list.values();
  async function work() {
    for (const outage of waiting) await tryOutage(t, bucket, options, outage);
  }
  await Promise.all(Array.from({ length: AT_ONCE }, work));
}

for (const [seed, [name, store, options]] of [
  ['MinIO', 'minio'],
  ['MinIO with conditionalWrites', 'minio', { conditionalWrites: true }],
  ['Garage', 'garage'],
  ['rclone', 'rclone'],
].entries()) {
  const test = testWithStore(store);
  async function newBucket(t) {
    const bucket = await newBucketIn[store](t, UNCHECKED);
    await put(bucket, 'download');
    return bucket;
  }

  test(`${name}: resets and 503s lose no file, and store none twice`, async (t) => {
    const refusals = outages(seed).filter((outage) => !isStall(outage));
    await tryAll(t, await newBucket(t), options, refusals);
  });

  test(`${name}: saves and deletes that stall end, lose no file, and give their sockets back`, async (t) => {
    const bucket = await newBucket(t);
    hurryLongTimers(t);
    await tryAll(t, bucket, { ...options, timeoutMs: 500 }, outages(seed).filter(isStall));
  });
}
