// Saving and deleting through the real SDK, against a mock that has one fault or quirk at a time.
import { Readable } from 'node:stream';
import test from 'ava';
import { S3Storage } from '../../lib/s3.js';
import { noise } from '../helpers/files.js';
import { mockS3 } from '../helpers/s3-mock.js';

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

for (const [size, content] of Object.entries({ small: 'x', large: LARGE })) {
  test.serial(`a lost reply to CreateMultipartUpload does not block the key of a ${size} file`, async (t) => {
    const { storage, client, uploads } = await mockS3(t, { rule: onFirst('Create', loseReply) });
    await storage.delete(await storage.save('a', content));
    for (const later of [storage, new S3Storage({ client, bucket: 'b' })]) {
      t.is(await later.save('a', content), 'a');
      await later.delete('a');
    }
    t.is(uploads.size, 0);
  });
}

test.serial('a lost reply to the upload that keeps a key claimed leaves no upload open', async (t) => {
  let creates = 0;
  const rule = (call) => call.op === 'Create' && ++creates === 2 && loseReply(call);
  const { storage, uploads } = await mockS3(t, { rule });
  t.is(await storage.save('a', LARGE), 'a');
  t.is(creates, 3);
  t.is(uploads.size, 0);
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
