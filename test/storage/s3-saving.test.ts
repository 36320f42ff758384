// Saving and deleting through the real SDK, against a mock that has one fault or quirk at a time.
import { Readable } from 'node:stream';
import test from 'ava';
import { saveUpload } from '../../lib/index.js';
import { S3Storage } from '../../lib/s3.js';
import { noise } from '../helpers/files.js';
import { mockS3 } from '../helpers/s3-mock.js';
import { s3Client } from '../helpers/s3.js';

const LARGE = noise(9 * 2 ** 20);

/** A rule that applies `act` to the first request of one kind. */
function onFirst(op, act) {
  let count = 0;
  return (call) => call.op === op && count++ === 0 && act(call);
}

const loseReply = (call) => void (call.losesReply = true);

for (const [op, content] of [
  ['Put', 'small'],
  ['Complete', LARGE],
]) {
  test.serial(`an unrelated 400 to ${op} does not turn conditional writes off`, async (t) => {
    const failOnce = onFirst(op, (call) => call.refuse(400, 'IncompleteBody'));
    function rule(call) {
      // Another program writes the key at the last moment, when only the condition can protect it.
      if (call.op === 'Complete' && call.key === 'a') objects.set('a', Buffer.from('theirs'));
      return failOnce(call);
    }
    const { storage, objects } = await mockS3(t, { rule });
    // This save may fail or recover. What matters is the next one.
    await Promise.allSettled([storage.save('first', content)]);
    await t.throwsAsync(storage.save('a', Readable.from([LARGE])), { code: 'KEY_TAKEN' });
    t.is(String(objects.get('a')), 'theirs');
  });
}

test('a save that is retried after SlowDown does not take an older object with equal bytes for its own', async (t) => {
  const slowDown = onFirst('Put', (call) => call.refuse(503, 'SlowDown'));
  const rule = (call) => objects.size > 0 && slowDown(call);
  const { storage, objects } = await mockS3(t, { rule, conditionalWrites: true });
  const older = await storage.save('a.txt', 'equal');
  const newer = await storage.save('a.txt', 'equal');
  t.regex(newer, /^a_\w+\.txt$/);
  await storage.delete(newer);
  t.is(String(objects.get(older)), 'equal');
});

test.serial('a free key is kept where uploads are listed under other ids', async (t) => {
  const rule = (call) => void (call.listedId = (id) => `other-${id}`);
  const { storage, objects, uploads } = await mockS3(t, { rule });
  t.is(await storage.save('large', Readable.from([LARGE])), 'large');
  t.is(await storage.save('small', 'x'), 'small');
  t.true(objects.get('large').equals(LARGE));
  t.is(uploads.size, 0);
});

test('an upload whose first reply was lost is left to the lifecycle rule, and the file is saved', async (t) => {
  const { storage, objects, uploads } = await mockS3(t, { rule: onFirst('Create', loseReply) });
  const key = await storage.save('a', 'x');
  t.deepEqual([...objects], [[key, Buffer.from('x')]]);
  t.is(uploads.size, 1);
});

test('without conditionalWrites, a small save takes five requests', async (t) => {
  const { storage, ops } = await mockS3(t);
  t.is(await storage.save('a', 'x'), 'a');
  t.deepEqual(ops(), ['Create', 'List', 'Head', 'Put', 'Abort']);
});

/** The first request of a small save, which is noted instead of sent. */
async function firstRequestTo(endpoint) {
  const { client } = s3Client(endpoint);
  const names = [];
  client.send = async (command) => names.push(command.constructor.name);
  await new S3Storage({ client, bucket: 'acme' }).save('a', 'x');
  return names[0];
}

test("only AWS's own S3 hosts are trusted to obey the condition", async (t) => {
  for (const host of [
    's3.amazonaws.com',
    's3-eu-west-1.amazonaws.com',
    's3-fips.dualstack.us-gov-west-1.amazonaws.com',
    's3.cn-north-1.amazonaws.com.cn',
    'bucket.vpce-1a2b.s3.us-east-1.vpce.amazonaws.com',
  ]) {
    t.is(await firstRequestTo(`https://${host}`), 'PutObjectCommand', host);
  }
  for (const host of [
    's3-gateway-1a2b.elb.eu-west-1.amazonaws.com',
    's3-gateway-1a2b.eu-west-1.elb.amazonaws.com',
    's3.execute-api.eu-west-1.amazonaws.com',
  ]) {
    t.is(await firstRequestTo(`https://${host}`), 'CreateMultipartUploadCommand', host);
  }
});

test('credentials that fail once do not make AWS an unknown store for good', async (t) => {
  let count = 0;
  async function credentials() {
    if (count++ === 0) throw new Error('No credentials yet');
    return { accessKeyId: 'id', secretAccessKey: 'secret' };
  }
  const { client } = s3Client('https://s3.eu-west-1.amazonaws.com', { credentials });
  const keys = [];
  // No request is made.
  client.send = async ({ input }) => keys.push(input.Key);
  const storage = new S3Storage({ client, bucket: 'acme' });
  await storage.save('first', 'x');
  keys.length = 0;
  await storage.save('second', 'x');
  t.deepEqual(keys, ['second']);
});

test.serial('a save with a suffix satisfies a bucket policy that demands If-None-Match', async (t) => {
  const rule = (call) =>
    /Put|Complete/.test(call.op) && !call.headers['if-none-match'] && call.refuse(403, 'AccessDenied');
  const { storage } = await mockS3(t, { rule, conditionalWrites: true });
  await storage.save('a', 'x');
  for (const content of ['x', LARGE]) t.regex(await storage.save('a', content), /^a_/);
});

test.serial('a Complete that takes effect but answers 200 with an error stores one copy', async (t) => {
  const rule = onFirst('Complete', ({ response }) => {
    const end = response.end.bind(response);
    response.end = () => end('<Error><Code>InternalError</Code></Error>');
  });
  const { storage, objects } = await mockS3(t, { rule, conditionalWrites: true });
  t.is(await storage.save('a', LARGE), 'a');
  t.deepEqual([...objects.keys()], ['a']);
});

test('with cacheMiddleware, a lost reply stores one copy', async (t) => {
  const loseOnce = onFirst('Put', loseReply);
  const { storage, objects } = await mockS3(t, {
    rule: (call) => call.key === 'a' && loseOnce(call),
    config: { cacheMiddleware: true },
    conditionalWrites: true,
  });
  await storage.save('first', 'x');
  await storage.save('a', 'x');
  t.deepEqual([...objects.keys()], ['first', 'a']);
});

test('if the store cannot say whose object it has after a lost reply, no second copy is made', async (t) => {
  const loseOnce = onFirst('Put', loseReply);
  const rule = (call) => (call.op === 'Head' ? call.refuse(500, 'InternalError') : loseOnce(call));
  const { storage, objects } = await mockS3(t, { rule, conditionalWrites: true });
  await t.throwsAsync(storage.save('a', 'x'), { code: 'STORAGE_FAILED' });
  t.deepEqual([...objects.keys()], ['a']);
});

test('overwriting an object that R2 has locked is 502, and names the cause', async (t) => {
  const { storage } = await mockS3(t, { rule: (call) => call.refuse(409, 'ObjectLockedByBucketPolicy') });
  const saving = storage.save('a', 'x', { overwrite: true });
  t.is((await t.throwsAsync(saving, { message: /ObjectLockedByBucketPolicy/ })).status, 502);
});

test('a save of one byte does not allocate a whole part', async (t) => {
  const { storage, client } = await mockS3(t, { conditionalWrites: true });
  const allocated = [];
  client.send = async ({ input }) => allocated.push(input.Body.buffer.byteLength);
  await storage.save('a', 'x');
  await saveUpload(storage, 'b', Readable.from(['x']), { maxBytes: 10 ** 9 });
  t.deepEqual(
    allocated.map((bytes) => bytes < 2 ** 20),
    [true, true],
  );
});

test('deleting a missing key succeeds where the store answers 404, but not in a missing bucket', async (t) => {
  const answering = (code) => mockS3(t, { rule: (call) => call.refuse(404, code) });
  await t.notThrowsAsync((await answering('NoSuchKey')).storage.delete('a'));
  await t.throwsAsync((await answering('NoSuchBucket')).storage.delete('a'), { code: 'STORAGE_FAILED' });
});

test.serial('every request names the payer and the expected owner of the bucket', async (t) => {
  const uploadParams = { RequestPayer: 'requester', ExpectedBucketOwner: '7' };
  const { storage, calls } = await mockS3(t, { uploadParams });
  await storage.save('small', 'x');
  await storage.save('large', LARGE);
  await storage.delete('small');
  const seen = new Set(calls.map(({ op }) => op));
  const unseen = ['Create', 'List', 'Head', 'Put', 'Abort', 'Part', 'Complete', 'Delete'].filter(
    (op) => !seen.has(op),
  );
  t.deepEqual(unseen, []);
  for (const { op, headers } of calls) {
    t.like(headers, { 'x-amz-request-payer': 'requester', 'x-amz-expected-bucket-owner': '7' }, op);
  }
});
