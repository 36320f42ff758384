// The real SDK against a mock that follows one vendor's rule at a time.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { downloadView } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { Parts } from '../../lib/storage/s3/parts.js';
import { checkStorage } from '../../lib/testing.js';
import { pathOf, serve } from '../helpers/app.js';
import { begin, finish, until } from '../helpers/client.js';
import { noise } from '../helpers/files.js';
import { mockS3 } from '../helpers/s3-mock.js';
import { s3Client } from '../helpers/s3.js';

const MIB = 2 ** 20;
const LARGE = noise(9 * MIB);
const serveFrom = (t, storage) =>
  serve(
    t,
    downloadView((ctx) => storage.file(pathOf(ctx)), { serveMethod: 'serve' }),
  );
const base64Of = (checksum) => Buffer.from(checksum.toString(16).padStart(8, '0'), 'hex').toString('base64');
const isConditional = ({ headers }) => 'if-none-match' in headers;

const VENDORS = {
  'a store with conditional writes': { conditionalWrites: true },
  'a store that answers 501 to them': {
    rule: (call) => isConditional(call) && call.refuse(501, 'NotImplemented'),
  },
  'a store that ignores them in PUT and refuses them in multipart uploads': {
    rule: (call) =>
      call.op === 'Complete' && isConditional(call)
        ? call.refuse(400, 'InvalidArgument')
        : void delete call.headers['if-none-match'],
  },
  'a store that refuses checksum headers': {
    config: { responseChecksumValidation: 'WHEN_REQUIRED' },
    rule: (call) => /x-amz-checksum/.test(Object.keys(call.headers)) && call.refuse(400, 'InvalidArgument'),
  },
  'a store that lists only prefixes that end in a slash': {
    rule: (call) =>
      call.op === 'List' && !call.query.get('prefix').endsWith('/') && call.refuse(400, 'InvalidRequest'),
  },
  'a CDN that refuses HEAD': { rule: (call) => call.op === 'Head' && call.refuse(403, 'AccessDenied') },
};

for (const [vendor, settings] of Object.entries(VENDORS)) {
  test.serial(`${vendor} keeps the storage contract, for large files too`, async (t) => {
    const { storage, objects, uploads } = await mockS3(t, settings);
    const keys = [
      await storage.save('a', Readable.from([LARGE])),
      await storage.save('a', Readable.from([LARGE, 'x'])),
    ];
    t.deepEqual(
      keys.map((key) => objects.get(key).length),
      [LARGE.length, LARGE.length + 1],
    );
    await checkStorage(storage);
    t.deepEqual([objects.size, uploads.size], [2, 0]);
  });
}

test("a small save is one request with conditionalWrites, which is the default at AWS's endpoints", async (t) => {
  const { storage, ops } = await mockS3(t, { conditionalWrites: true });
  t.is(await storage.save('a', 'x'), 'a');
  t.deepEqual(ops(), ['Put']);
  // No request is made: the client's `send` is replaced.
  const { client } = s3Client('https://s3.eu-west-1.amazonaws.com');
  const sent = [];
  client.send = async ({ input }) => sent.push(input.IfNoneMatch);
  await new S3Storage({ client, bucket: 'acme' }).save('a', 'x');
  t.deepEqual(sent, ['*']);
});

test('without s3:ListBucket, a new key is saved and a taken one is still safe', async (t) => {
  for (const hasConditions of [true, false]) {
    const { storage, objects } = await mockS3(t, {
      conditionalWrites: hasConditions || undefined,
      rule: (call) =>
        (/Head|Get|List/.test(call.op) && call.refuse(403, 'AccessDenied')) ||
        (!hasConditions && isConditional(call) && call.refuse(501, 'NotImplemented')),
    });
    const keys = [await storage.save('a', 'first'), await storage.save('a', 'second')];
    t.deepEqual(
      keys.map((key) => String(objects.get(key))),
      ['first', 'second'],
    );
    t.is(keys[0] === 'a', hasConditions);
  }
});

for (const [op, content, conditionalWrites] of [
  ['Put', 'small'],
  ['Put', 'small', true],
  ['Complete', LARGE],
]) {
  test.serial(
    `a lost reply to ${op} stores the file once, with conditionalWrites ${conditionalWrites}`,
    async (t) => {
      let lost = 0;
      const rule = (call) => void (call.losesReply = call.op === op && lost++ === 0);
      const { storage, objects } = await mockS3(t, { rule, conditionalWrites });
      t.is(await storage.save('a', content), 'a');
      t.deepEqual([[...objects.keys()], lost], [['a'], 2]);
    },
  );
}

test.serial('a key that is taken during a large upload is not overwritten', async (t) => {
  const { storage, objects, uploads } = await mockS3(t, {
    rule: ({ op, key }) =>
      void (op === 'Part' && key.length === 1 && objects.set(key, Buffer.from('theirs'))),
  });
  await t.throwsAsync(storage.save('a', Readable.from([LARGE])), { code: 'KEY_TAKEN' });
  t.regex(await storage.save('b', LARGE), /^b_/);
  t.deepEqual([String(objects.get('a')), String(objects.get('b')), uploads.size], ['theirs', 'theirs', 0]);
});

test.serial('parts are equal, several are in flight, and each request has its parameters', async (t) => {
  let [now, peak] = [0, 0];
  const uploadParams = { StorageClass: 'STANDARD_IA', ExpectedBucketOwner: '7' };
  // No part is answered until two have been in flight together.
  async function rule({ op }) {
    if (op !== 'Part') return;
    peak = Math.max(peak, ++now);
    await until(() => peak > 1);
    now--;
  }
  const { storage, calls, objects } = await mockS3(t, { rule, partSize: 5 * MIB, uploadParams });
  const content = noise(26 * MIB);
  await storage.save('a', Readable.from([content]), { contentType: 'image/png' });
  await storage.save('b', new Blob(['x'], { type: 'image/gif' }));
  t.true(objects.get('a').equals(content) && peak > 1);
  const of = (name) => calls.filter(({ op }) => op === name);
  t.deepEqual(
    of('Part')
      .map(({ body }) => body.length / MIB)
      .sort(),
    [1, 5, 5, 5, 5, 5],
  );
  t.like(of('Create')[0].headers, { 'x-amz-storage-class': 'STANDARD_IA', 'content-type': 'image/png' });
  t.like(of('Put')[0].headers, { 'x-amz-storage-class': 'STANDARD_IA', 'content-type': 'image/gif' });
  t.true(of('Part').every(({ headers }) => headers['x-amz-expected-bucket-owner'] === '7'));
});

test.serial('the parts of a stream of over 8 GiB are equal, as Cloudflare R2 requires', async (t) => {
  const chunk = Buffer.alloc(8 * MIB);
  const parts = new Parts({ next: async () => ({ value: chunk }) });
  const sizes = new Set();
  for (let part; parts.totalBytes < 8200 * MIB; parts.recycle(part)) {
    sizes.add((part = await parts.next()).length);
  }
  t.deepEqual([...sizes], [8 * MIB]);
});

test('a weak ETag is not sent in If-Match', async (t) => {
  const { storage, objects } = await mockS3(t, {
    rule: (call) => void (call.extraHeaders = { etag: 'W/"a"' }),
  });
  objects.set('a', Buffer.from('hello'));
  t.like(await (await serveFrom(t, storage)).get('/a'), { status: 200, text: 'hello' });
});

test("S3's CRC-32 is taken only if it covers the whole object, and a wrong one fails the download", async (t) => {
  const content = noise(200_000);
  const right = base64Of(crc32(content));
  const HEADERS = {
    whole: { 'x-amz-checksum-crc32': right, 'x-amz-checksum-type': 'FULL_OBJECT' },
    parts: { 'x-amz-checksum-crc32': `${right}-2`, 'x-amz-checksum-type': 'COMPOSITE' },
    wrong: { 'x-amz-checksum-crc32': base64Of(1) },
  };
  const { storage, objects } = await mockS3(t, {
    rule: (call) => void (call.extraHeaders = HEADERS[call.key]),
  });
  for (const key in HEADERS) objects.set(key, content);
  t.deepEqual(
    [(await storage.file('whole').stat()).crc32, (await storage.file('parts').stat()).crc32],
    [crc32(content), undefined],
  );
  const app = await serveFrom(t, storage);
  t.true((await app.get('/whole')).body.equals(content));
  t.deepEqual([(await app.get('/whole')).complete, (await app.get('/wrong')).complete], [true, false]);
});

test.serial('a stalled client does not pull an object with a checksum into memory', async (t) => {
  let sent = 0;
  async function rule({ op, response }) {
    response.writeHead(200, {
      'content-length': 600 * MIB,
      etag: '"1"',
      'x-amz-checksum-crc32': base64Of(1),
    });
    for (; op === 'Get' && sent < 600; sent++) {
      if (!response.write(LARGE.subarray(0, MIB))) await once(response, 'drain');
    }
    return response.end();
  }
  const { storage, busySockets } = await mockS3(t, { rule });
  const response = await begin(`${(await serveFrom(t, storage)).url}/a`);
  t.is(response.statusCode, 200);
  // No event says that the store has stopped sending, so the test watches until the count stands still.
  for (let seen; seen !== sent; await sleep(700)) seen = sent;
  // Most of this sits in the kernel's buffers of the two connections.
  t.true(sent < 50, `${sent} MiB`);
  response.destroy();
  await until(() => busySockets() === 0);
});

test.serial('stalled downloads give their connections back, and continue later', async (t) => {
  const content = noise(40 * MIB);
  const { storage, objects, client, calls } = await mockS3(t, { config: { maxSockets: 2 } });
  objects.set('a', content).set('small', Buffer.from('hello'));
  const app = await serveFrom(t, storage);
  const stalled = [await begin(`${app.url}/a`), await begin(`${app.url}/a`)];
  const hasty = new S3Storage({ client, bucket: 'b', timeoutMs: 100 });
  await t.throwsAsync(hasty.file('small').stat(), { message: /All 2 connections .* "maxSockets"/ });
  t.is((await app.get('/small')).text, 'hello');
  for (const response of stalled) t.true((await finish(response)).body.equals(content));
  t.true(calls.some(({ headers }) => headers.range && headers['if-match']));
});

test('versionId reaches the store and the URL', async (t) => {
  const { storage, objects, calls } = await mockS3(t);
  objects.set('a', Buffer.from('x'));
  const file = storage.file('a', { versionId: 'v 1' });
  t.is(await text(await file.open({ info: await file.stat() })), 'x');
  const queries = [...calls.map(({ query }) => query), new URL(await file.url()).searchParams];
  t.deepEqual(
    queries.map((query) => query.get('versionId')),
    ['v 1', 'v 1', 'v 1'],
  );
});

test("a failed request to begin an upload does not remove a slow save's claim", async (t) => {
  let finishPut;
  const { storage, client, objects, uploads } = await mockS3(t, {
    async rule(call) {
      delete call.headers['if-none-match'];
      if (call.op === 'Create' && finishPut && !call.key.includes('_')) {
        return call.refuse(500, 'InternalError');
      }
      if (call.op === 'Put' && call.key === 'a') await new Promise((resolve) => (finishPut = resolve));
    },
  });
  const slow = storage.save('a', 'slow');
  await until(() => finishPut);
  await t.throwsAsync(new S3Storage({ client, bucket: 'b' }).save('a', 'other'), { code: 'STORAGE_FAILED' });
  t.is(uploads.size, 1);
  finishPut();
  t.is(String(objects.get(await slow)), 'slow');
});
