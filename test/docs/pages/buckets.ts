// The examples of several pages that need a real store.
import { readdir } from 'node:fs/promises';
import { S3Storage } from 'koa-downloadview/s3';
import { checkFile } from 'koa-downloadview/testing';
import { request } from '../../helpers/client.js';
import { folder, noise } from '../../helpers/files.js';
import { ANN, BOB, example, REPORT, statusOf } from '../../helpers/manual.js';
import { useStore } from '../../helpers/s3.js';

/** Starts MinIO for one test, and gives a storage of the built package, which the examples import. */
async function minio(t) {
  const afterTest = { after: { always: (_title, stop) => t.teardown(stop) } };
  const { client, bucket } = await useStore(afterTest, 'minio')(t);
  return { client, name: bucket, storage: new S3Storage({ client, bucket }) };
}

async function keysOf(storage) {
  const keys = [];
  for await (const { key } of storage.list()) keys.push(key);
  return keys.sort();
}

example(
  'storage',
  'migrate',
  async (t, run) => {
    const { storage: bucket } = await minio(t);
    const { migrate, storage } = await run();
    await migrate(storage, bucket);
    await migrate(storage, bucket);
    t.deepEqual(await keysOf(bucket), ['en/a b.txt', 'en/draft.tmp', 'report.pdf']);
    await checkFile(() => bucket.file('report.pdf'), REPORT);
  },
  'minio-server',
);

example(
  'recipes',
  'getSignedUrl',
  async (t, run) => {
    const { client, name, storage } = await minio(t);
    const { post, bucket } = await run({
      replace: {
        "new S3Client({ region: 'eu-west-1', requestChecksumCalculation: 'WHEN_REQUIRED' })": 'minioClient',
        acme: name,
      },
      globals: { minioClient: client },
    });
    const put = (url, body) => statusOf(request(url, { method: 'PUT', body }));
    t.is(await statusOf(post('/direct?size=10000001', ANN)), 400);
    const { id, url } = JSON.parse((await post('/direct?size=5', ANN)).text);
    t.is(await statusOf(post(`/direct/${id}`, ANN)), 404);
    t.is(await put(url, 'longer'), 403);
    t.is(await put(url, 'hello'), 200);
    t.is(await statusOf(post(`/direct/${id}`, BOB)), 404);
    const { key, size } = JSON.parse((await post(`/direct/${id}`, ANN)).text);
    t.deepEqual([size, await keysOf(storage)], [5, [key]]);

    t.is(await put(url, 'again'), 200);
    await checkFile(() => storage.file(key), 'hello');

    // A store that ignored the signed length would let a larger file in between the check and the move.
    bucket.move = async (from, to) => {
      await storage.save(from, Buffer.alloc(10_000_001), { overwrite: true });
      return storage.move(from, to);
    };
    t.is(await statusOf(post(`/direct/${id}`, ANN)), 413);
    t.deepEqual(await keysOf(storage), [key]);
  },
  'minio-server',
);

example(
  'recipes',
  '@tus/server',
  async (t, run) => {
    const [{ storage }, pieces, bytes] = [await minio(t), await folder(t), noise(300_000)];
    const { url } = await run({ replace: { '/var/tmp/tus': pieces }, globals: { storage } });
    const send = (method, path, headers, body) =>
      request(url + path, { method, headers: { 'tus-resumable': '1.0.0', ...headers }, body });
    const create = (length) => send('POST', '/tus', { ...ANN, 'upload-length': length });
    function patch(path, user, start, end) {
      const headers = { ...user, 'upload-offset': start, 'content-type': 'application/offset+octet-stream' };
      return send('PATCH', path, headers, bytes.subarray(start, end));
    }

    t.is(await statusOf(create(1_000_000_001)), 413);
    const { location } = (await create(bytes.length)).headers;
    t.is(await statusOf(patch(location, ANN, 0, 1000)), 204);
    t.is(await statusOf(patch(location, BOB, 1000, 1001)), 404);
    for (const method of ['HEAD', 'GET', 'DELETE']) t.is(await statusOf(send(method, location, BOB)), 404);
    t.is((await send('HEAD', location, ANN)).headers['upload-offset'], '1000');
    const { key } = JSON.parse((await patch(location, ANN, 1000)).text);
    t.regex(key, /^users\/ann\//);
    await checkFile(() => storage.file(key), bytes);

    storage.save = () => Promise.reject(new Error('The store is down'));
    const failed = (await create(5)).headers.location;
    t.is(await statusOf(patch(failed, ANN, 0, 5)), 500);
    t.is(await statusOf(send('HEAD', failed, ANN)), 404);
    t.deepEqual(await readdir(pieces), []);
  },
  'minio-server',
);
