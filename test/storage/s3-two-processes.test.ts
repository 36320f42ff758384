// Two processes share no memory, so only the store can keep their saves apart. MODEL_RUNS sets the number of races.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { GetObjectCommand, paginateListObjectsV2 } from '@aws-sdk/client-s3';
import ava from 'ava';
import { hashOf, noise } from '../helpers/files.js';
import { modelRuns } from '../helpers/property.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const newBucketIn = Object.fromEntries(
  ['minio', 'garage', 'rclone'].map((store) => [store, useStore(ava, store)]),
);

// The SDK takes Garage's checksum of a multipart upload for that of the bytes, and would refuse to read them back.
const UNCHECKED = { responseChecksumValidation: 'WHEN_REQUIRED' };
const partSize = 5 * 1024 * 1024;

/** Gives a function that saves a file in a new process, and returns its key. */
async function startProcess(t, { client, bucket, endpoint }, options) {
  const config = {
    endpoint,
    region: 'us-east-1',
    forcePathStyle: true,
    credentials: await client.config.credentials(),
    requestChecksumCalculation: await client.config.requestChecksumCalculation(),
  };
  const settings = JSON.stringify({ config, options: { bucket, partSize, ...options } });
  const program = new URL('../helpers/saving-process.ts', import.meta.url);
  const child = fork(program, [settings], { execArgv: ['--import=tsx'] });
  t.teardown(() => child.kill());
  const exited = new AbortController();
  child.on('exit', () => exited.abort());
  const answer = async () => (await once(child, 'message', { signal: exited.signal }))[0];
  await answer();
  return (file) => {
    child.send(file);
    return answer();
  };
}

async function hashesIn({ client, bucket: Bucket }) {
  const hashes = {};
  for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket })) {
    for (const { Key } of Contents) {
      const { Body } = await client.send(new GetObjectCommand({ Bucket, Key }));
      hashes[Key] = hashOf(await buffer(Body));
    }
  }
  return hashes;
}

/** Of every ten races, one is between two multipart uploads, and one between a multipart upload and a small file. */
const sizeOf = (race, side) => (race % 10 <= side ? partSize + 1000 : 1000);

for (const [name, store, options] of [
  ['MinIO', 'minio'],
  ['MinIO with conditionalWrites', 'minio', { conditionalWrites: true }],
  ['Garage', 'garage'],
  ['rclone', 'rclone'],
]) {
  testWithStore(store)(`${name}: two processes that save under one key keep both files`, async (t) => {
    const bucket = await newBucketIn[store](t, UNCHECKED);
    const processes = await Promise.all([0, 1].map(() => startProcess(t, bucket, options)));
    const expected = {};
    const races = modelRuns(10);
    for (let race = 0; race < races; race++) {
      const saveIn = async (save, side) => {
        const [size, seed] = [sizeOf(race, side), `${race}, ${side}`];
        const key = await save({ key: `${race}.bin`, size, seed });
        expected[key] = hashOf(noise(size, seed));
      };
      await Promise.all(processes.map(saveIn));
    }
    t.is(Object.keys(expected).length, 2 * races);
    t.deepEqual(await hashesIn(bucket), expected);
  });
}
