// The uploads model. Whatever the client, the route and the storage do, a save settles. If it resolves, its key holds
// what the client meant to send. If not, the storage holds what it held before. Nothing stays open.
import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { ListMultipartUploadsCommand, ListObjectsV2Command } from '@aws-sdk/client-s3';
import ava from 'ava';
import fc from 'fast-check';
import Koa from 'koa';
import { FileSystemStorage, MemoryStorage, saveUpload } from '../../lib/index.js';
import { until } from '../helpers/client.js';
import { descriptorsIn, folder, noise } from '../helpers/files.js';
import { forAll, modelRuns } from '../helpers/property.js';
import { testWithStore, useStore } from '../helpers/s3.js';
import { listenForUploads, UPLOADERS } from '../helpers/uploaders.js';

const PART_SIZE = 5 * 2 ** 20;
const NOISE = noise(PART_SIZE + 70_000);
const OLD = Buffer.from('The good file');
const newBucket = useStore(ava, 'minio');

/** `stored` gives the names in a folder, asking the disk or the store itself where that is possible. */
const STORAGES = {
  memory: () => ({ storage: new MemoryStorage(), isIdle: () => true }),
  async disk(t) {
    const root = await folder(t);
    return {
      storage: new FileSystemStorage({ root }),
      stored: (name) => readdir(join(root, name)),
      isIdle: () => descriptorsIn(root) === 0,
    };
  },
  async MinIO(t) {
    const {
      storage,
      client,
      bucket: Bucket,
      busySockets,
    } = await newBucket(t, { options: { partSize: PART_SIZE } });
    async function stored(name) {
      const { Contents = [] } = await client.send(new ListObjectsV2Command({ Bucket, Prefix: name }));
      const { Uploads = [] } = await client.send(
        new ListMultipartUploadsCommand({ Bucket, Prefix: `${name}/a` }),
      );
      return [...Contents, ...Uploads].map(({ Key }) => Key.slice(name.length + 1));
    }
    return { storage, stored, isIdle: () => busySockets() === 0, sizes: [NOISE.length] };
  },
};

const mostly = (usual, ...others) =>
  fc.oneof({ weight: 3, arbitrary: fc.constant(usual) }, fc.constantFrom(...others));

const aCase = (largeSizes) =>
  fc.record({
    protocol: fc.constantFrom(...Object.keys(UPLOADERS)),
    hasLength: fc.boolean(),
    size: mostly(3000, 0, 2, 70_000, 300_000, ...largeSizes),
    quartersSent: fc.integer({ min: 0, max: 3 }),
    ending: fc.constantFrom('end', 'end', 'end', 'cancel', 'reset', 'close', 'signal'),
    answer: fc.constantFrom('after the save', 'after the save', 'at once', 'midway', 'before the save'),
    check: mostly('none', 'content-digest', 'repr-digest', 'content-md5', 'sha256', 'content-range'),
    isCheckWrong: fc.boolean(),
    overwrite: fc.boolean(),
    method: fc.constantFrom('saveUpload', 'save'),
    fault: mostly('none', 'too large', 'storage fails'),
  });

/** The headers and options by which the client says what it means to send. */
function claimsOf({ check, isCheckWrong, hasLength }, sent) {
  const meant = isCheckWrong && check !== 'none' ? Buffer.concat([OLD, sent]) : sent;
  const hash = (algorithm, encoding = 'base64') => createHash(algorithm).update(meant).digest(encoding);
  const value = {
    'content-digest': () => `sha-256=:${hash('sha256')}:`,
    'repr-digest': () => `unixsum=:AA==:, sha-512=:${hash('sha512')}:`,
    'content-md5': () => hash('md5'),
    'content-range': () => `bytes ${meant.length - sent.length}-${meant.length - 1}/${meant.length}`,
  }[check]?.();
  const headers = { ...(value && { [check]: value }), ...(hasLength && { 'content-length': sent.length }) };
  return { meant, headers, options: check === 'sha256' ? { sha256: hash('sha256', 'hex') } : {} };
}

/** A storage that fails after it has taken a chunk, and before it has stored anything. */
const failing = (storage) => ({
  file: (key) => storage.file(key),
  async save(_key, chunks) {
    await chunks.next();
    throw new Error('The storage has failed');
  },
});

function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

/** Runs one upload, and gives the key that the save returned or its error. */
async function upload(app, storage, key, scenario, sent) {
  const { protocol, quartersSent, ending, answer, overwrite, method, fault } = scenario;
  const { headers, options } = claimsOf(scenario, sent);
  const abort = new AbortController();
  const [arrived, midway, answered] = [gate(), gate(), gate()];
  let result;

  function save({ req }) {
    const common = { overwrite, ...(ending === 'signal' && { signal: abort.signal }) };
    if (method === 'save' && fault === 'none' && !options.sha256) return storage.save(key, req, common);
    const maxBytes = fault === 'too large' ? sent.length >> 1 : sent.length;
    const target = fault === 'storage fails' ? failing(storage) : storage;
    return saveUpload(target, key, req, { ...common, ...options, maxBytes }).then((saved) => saved.key);
  }

  app.route = async (ctx) => {
    ctx.status = 202;
    const saving = answer === 'before the save' ? answered.then(() => save(ctx)) : save(ctx);
    const settled = saving.then(
      (used) => (result = { used }),
      (error) => (result = { error }),
    );
    arrived.open();
    await { 'after the save': settled, midway }[answer];
    // Koa answers when the route has returned, and the response has left a turn later.
    setImmediate(answered.open);
  };

  const client = UPLOADERS[protocol](app.ports[protocol], headers);
  try {
    await arrived;
    if (answer === 'at once') await answered;
    const cut = Math.floor((sent.length * quartersSent) / 4);
    if (cut > 0) await client.write(sent.subarray(0, cut));
    midway.open();
    if (answer !== 'after the save') await answered;
    if (ending === 'end' && sent.length > 0) await client.write(sent.subarray(cut));
    if (ending === 'signal') abort.abort();
    else client[ending]();
    await until(() => result, 15_000);
    return result;
  } finally {
    client.close();
  }
}

for (const [name, setUp] of Object.entries(STORAGES)) {
  const test = name === 'MinIO' ? testWithStore('minio') : ava.serial;

  test(`${name}: a save stores all that the client meant to send, or nothing`, async (t) => {
    t.timeout(900_000);
    const { storage, stored, isIdle, sizes = [] } = await setUp(t);
    const koa = new Koa().on('error', () => {}).use((ctx) => app.route(ctx));
    const app = { ports: await listenForUploads(t, koa.callback()) };
    const read = async (key) => buffer(await storage.file(key).open());
    const counts = { saved: 0, refused: 0 };

    async function holds(scenario) {
      const place = randomUUID();
      const key = await storage.save(`${place}/a`, OLD);
      const sent = NOISE.subarray(0, scenario.size);
      const { meant } = claimsOf(scenario, sent);
      const { used, error } = await upload(app, storage, key, scenario, sent);
      counts[used ? 'saved' : 'refused']++;

      const { ending, answer, fault, overwrite } = scenario;
      const mustSucceed =
        ending === 'end' && answer === 'after the save' && fault === 'none' && meant === sent;
      if (mustSucceed) assert.ifError(error);
      if (used) assert((await read(used)).equals(meant), 'The key holds something other than what was meant');
      if (used) assert.equal(used === key, overwrite);
      if (used !== key) assert.deepEqual(await read(key), OLD);
      if (stored) assert.equal((await stored(place)).length, new Set([key, used ?? key]).size);
      await until(isIdle);
      await storage.delete(used ?? key);
    }

    await forAll(t, [aCase(sizes)], holds, name === 'MinIO' ? modelRuns(800) / 20 : modelRuns(200));
    t.true(Math.min(counts.saved, counts.refused) > (counts.saved + counts.refused) / 10);
  });
}
