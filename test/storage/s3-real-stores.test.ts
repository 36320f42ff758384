// Saves that meet each other, or another program, on real stores.
import { buffer } from 'node:stream/consumers';
import { ListMultipartUploadsCommand, ListObjectsV2Command, PutObjectCommand } from '@aws-sdk/client-s3';
import ava from 'ava';
import { downloadView } from '../../lib/index.js';
import { serve } from '../helpers/app.js';
import { begin, finish, request, until } from '../helpers/client.js';
import { hashOf, noise } from '../helpers/files.js';
import { testWithStore, useStore } from '../helpers/s3.js';

const newBucketIn = Object.fromEntries(
  ['swift', 'minio', 'garage', 'rclone'].map((store) => [store, useStore(ava, store)]),
);

const partSize = 5 * 1024 * 1024;
const large = (seed) => noise(partSize + 1000, seed);
const hashAt = async (storage, key) => hashOf(await buffer(await storage.file(key).open()));
const serveThroughNode = (t, file) =>
  serve(
    t,
    downloadView(() => file, { serveMethod: 'serve' }),
  );

/** The keys of all objects and open uploads. */
async function everythingIn({ client, bucket: Bucket }) {
  const { Contents = [] } = await client.send(new ListObjectsV2Command({ Bucket }));
  const { Uploads = [] } = await client.send(new ListMultipartUploadsCommand({ Bucket }));
  return [...Contents, ...Uploads].map(({ Key }) => Key).sort();
}

/** A stream of three parts. When its multipart upload has begun, it waits for `interruption`. */
async function* interruptedBy(interruption) {
  yield noise(2 * partSize);
  await interruption();
  yield Buffer.from('end');
}

for (const [name, store, options] of [
  ['Swift', 'swift'],
  ['MinIO', 'minio'],
  ['MinIO with conditionalWrites', 'minio', { conditionalWrites: true }],
  ['Garage', 'garage'],
  ['rclone', 'rclone'],
]) {
  const test = testWithStore(store);
  const newBucket = (t) => newBucketIn[store](t, { options: { partSize, ...options } });

  test(`${name}: a free key is kept, for small and large files`, async (t) => {
    const bucket = await newBucket(t);
    const files = { 'a/b.txt.old': 'old', 'a/b.txt': large('b'), 'a/é +&%.txt': 'awkward' };
    const keys = await Promise.all(Object.entries(files).map((file) => bucket.storage.save(...file)));
    t.deepEqual(keys, Object.keys(files));
    t.deepEqual(await everythingIn(bucket), keys.sort());
  });

  test(`${name}: simultaneous saves of one key from several instances are all kept`, async (t) => {
    const bucket = await newBucket(t);
    const instances = Array.from({ length: 6 }, () => bucket.newInstance().storage);
    const allKeys = [];
    for (const [round, largeSaves] of [0, 0, 0, 2].entries()) {
      const contents = instances.map((_, at) => (at < largeSaves ? large(`${at}`) : `${round}, ${at}`));
      const saves = instances.map((storage, at) => storage.save(`${round}.bin`, contents[at]));
      const keys = await Promise.all(saves);
      t.deepEqual(await Promise.all(keys.map((key) => hashAt(bucket.storage, key))), contents.map(hashOf));
      allKeys.push(...keys);
    }
    t.deepEqual(await everythingIn(bucket), allKeys.sort());
  });

  test(`${name}: a save that begins while a large upload is being completed does not share its key`, async (t) => {
    const bucket = await newBucket(t);
    const content = noise(8 * partSize);
    const isListed = async () => {
      const listing = bucket.client.send(
        new ListMultipartUploadsCommand({ Bucket: bucket.bucket, Prefix: 'a' }),
      );
      return (await listing).Uploads?.length > 0;
    };
    const { storage, sent } = bucket.newInstance();
    const saving = storage.save('a', content);
    await until(() => sent.some(({ name }) => name === 'UploadPart'));
    await until(async () => !(await isListed()));
    const keys = await Promise.all([saving, bucket.storage.save('a', 'small')]);
    t.deepEqual(await Promise.all(keys.map((key) => hashAt(storage, key))), [content, 'small'].map(hashOf));
    t.deepEqual(await everythingIn(bucket), keys.sort());
  });

  test(`${name}: if another program writes the key during a large upload, its object stays`, async (t) => {
    const bucket = await newBucket(t);
    // This client has the SDK's own agent. With a keep-alive agent of ours, a part that Garage refuses early can end
    // in an uncaught EPIPE.
    const { storage, client } = bucket.newInstance({
      options: { partSize, ...options },
      requestHandler: undefined,
    });
    const write = () =>
      client.send(new PutObjectCommand({ Bucket: bucket.bucket, Key: 'a', Body: 'theirs' }));
    await t.throwsAsync(storage.save('a', interruptedBy(write)), { code: 'KEY_TAKEN' });
    t.is(await hashAt(storage, 'a'), hashOf('theirs'));
    t.deepEqual(await everythingIn(bucket), ['a']);
  });
}

testWithStore('garage')(
  'Garage: with credentials that may only write, two saves of one key are kept',
  async (t) => {
    const bucket = await newBucketIn.garage(t);
    const credentials = await bucket.writeOnlyCredentials();
    const { storage: writer } = bucket.newInstance({ credentials, options: { partSize } });
    const contents = ['first', 'second', large('third')];
    const keys = [];
    for (const content of contents) keys.push(await writer.save('a.txt', content));

    await t.throwsAsync(writer.file(keys[0]).stat());
    t.deepEqual(await Promise.all(keys.map((key) => hashAt(bucket.storage, key))), contents.map(hashOf));
    t.deepEqual(await everythingIn(bucket), keys.sort());
  },
);

for (const [name, store] of [
  ['MinIO', 'minio'],
  ['Garage', 'garage'],
]) {
  const test = testWithStore(store);

  test(`${name}: while a key is overwritten, each download is one version or a visible failure`, async (t) => {
    const { storage } = await newBucketIn[store](t, { options: { partSize } });
    // Versions of one size would mix unnoticed. The large ones are multipart uploads.
    const versions = [large('a'), large('b'), noise(300_000, 'c'), noise(300_000, 'd')];
    const hashes = versions.map(hashOf);
    const overwrite = async (content) => t.is(await storage.save('a', content, { overwrite: true }), 'a');
    const { url } = await serveThroughNode(t, storage.file('a'));
    await overwrite(versions[0]);

    let isWriting = true;
    async function write() {
      for (let turn = 1; turn <= 12; turn++) await overwrite(versions[turn % versions.length]);
    }
    async function download() {
      const { status, complete, body } = await request(url);
      const isSuccess = status === 200 && complete;
      if (isSuccess) t.true(hashes.includes(hashOf(body)), 'a download that looks complete is one version');
      return isSuccess;
    }
    async function keepDownloading() {
      while (isWriting) await download();
    }
    await Promise.all([write().finally(() => (isWriting = false)), keepDownloading(), keepDownloading()]);
    t.true(await download());
  });

  test(`${name}: a slow download is not continued with the version that replaced it`, async (t) => {
    const { storage } = await newBucketIn[store](t);
    // This is more than the sockets on its way can hold.
    const [old, next] = [noise(30_000_000, 'old'), noise(30_000_000, 'next')];
    await storage.save('a', old);
    const { url } = await serveThroughNode(t, storage.file('a'));
    const paused = await begin(url);
    await storage.save('a', next, { overwrite: true });

    const { status, complete, body } = await finish(paused);
    t.is(status, 200);
    t.true(body.equals(old.subarray(0, body.length)));
    t.is(complete, body.length === old.length);
  });
}
