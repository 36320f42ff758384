// Every save and delete ends: at its deadline if the store is silent, and at once if its signal is aborted.
import { Readable } from 'node:stream';
import test from 'ava';
import { S3Storage } from '../../lib/s3.js';
import { until } from '../helpers/client.js';
import { noise } from '../helpers/files.js';
import { mockS3 } from '../helpers/s3-mock.js';
import { ModelStore } from '../helpers/s3-model.js';
import { chanceFrom, simulate } from '../helpers/simulation.js';

const LARGE = noise(9 * 2 ** 20);
const TIMED_OUT = { code: 'UPSTREAM_TIMEOUT', status: 504 };
const never = () => new Promise(() => {});

for (const [name, act, conditionalWrites] of [
  ['saves', (storage, key) => storage.save(key, 'x')],
  ['conditional saves', (storage, key) => storage.save(key, 'x'), true],
  ['deletes', (storage, key) => storage.delete(key)],
]) {
  test.serial(`50 swallowed ${name} end with 504, with or without a socket, and free theirs`, async (t) => {
    let isSilent = true;
    const { storage, client, objects, busySockets } = await mockS3(t, {
      rule: () => isSilent,
      config: { maxSockets: 40 },
      timeoutMs: 300,
      conditionalWrites,
    });
    const swallowed = Array.from({ length: 50 }, (_, index) => act(storage, `key${index}`));
    for (const { reason } of await Promise.allSettled(swallowed)) t.like(reason, TIMED_OUT);
    await until(() => busySockets() === 0);
    isSilent = false;
    objects.set('a', Buffer.from('hello'));
    t.like(await new S3Storage({ client, bucket: 'b' }).file('a').stat(), { size: 5 });
  });
}

test.serial('a save and a delete end with 504 while they wait for credentials', async (t) => {
  const { storage } = await mockS3(t, { config: { credentials: never }, timeoutMs: 50 });
  t.like(await t.throwsAsync(storage.save('a', 'x')), TIMED_OUT);
  t.like(await t.throwsAsync(storage.delete('a')), TIMED_OUT);
});

test.serial('a failed save ends even if the store swallows its cleanup', async (t) => {
  const rule = (call) => call.op === 'Abort' || (call.op === 'Put' && call.refuse(403, 'AccessDenied'));
  const { storage } = await mockS3(t, { rule, timeoutMs: 1000 });
  await t.throwsAsync(storage.save('a', 'x'), { message: /AccessDenied/ });
});

test.serial('a write that took effect but is never answered counts as saved', async (t) => {
  const rule = (call) => void (call.op === 'Put' && (call.response.end = () => {}));
  const { storage, objects } = await mockS3(t, { rule, timeoutMs: 1000, conditionalWrites: true });
  t.is(await storage.save('a', 'x'), 'a');
  t.deepEqual([...objects.keys()], ['a']);
});

test.serial('a write that arrives after its deadline does not replace a later save', async (t) => {
  let arrive;
  async function rule(call) {
    delete call.headers['if-none-match'];
    if (call.op === 'Put' && !arrive) await new Promise((resolve) => (arrive = resolve));
  }
  const { storage, objects } = await mockS3(t, { rule, timeoutMs: 1000 });
  t.like(await t.throwsAsync(storage.save('a', 'late')), TIMED_OUT);
  const key = await storage.save('a', 'kept');
  arrive();
  await until(() => String(objects.get('a')) === 'late');
  t.is(String(objects.get(key)), 'kept');
});

/** Saves 20 MB on a simulated clock, where each kind of request takes the given seconds. */
function saveSlowly(seconds) {
  return simulate(chanceFrom('slow'), (sleep) => {
    const store = new ModelStore({ conditions: 'obeyed', listing: 'normal', missing: [] });
    const travel = (op) => sleep(((seconds[op] ?? 0) * 1000) / 2);
    const client = store.client('app', { travel, faultOf: () => undefined });
    return new S3Storage({ client, bucket: 'b' }).save('a', Buffer.alloc(20_000_000));
  });
}

test.serial('a deadline grows with the work of its request', async (t) => {
  // At 100 kB/s, the parts share the link for 200 seconds.
  t.is(await saveSlowly({ Part: 200, Complete: 45 }), 'a');
  t.like(await t.throwsAsync(saveSlowly({ Part: 3600 })), TIMED_OUT);
  t.like(await t.throwsAsync(saveSlowly({ List: 60 })), TIMED_OUT);
});

for (const [op, nth] of [
  ['Create', 1],
  ['List', 1],
  ['Head', 1],
  ['Part', 1],
  ['Create', 2],
  ['Head', 2],
]) {
  test.serial(`a signal ends a save during ${op} number ${nth}, and nothing stays`, async (t) => {
    const controller = new AbortController();
    const reason = new Error('No longer wanted');
    let count = 0;
    // The store answers nothing more until the save has ended.
    async function rule(call) {
      if (call.op === op && ++count === nth) controller.abort(reason);
      if (controller.signal.aborted) await Promise.allSettled([saving]);
    }
    const { storage, objects, uploads, calls } = await mockS3(t, { rule });
    const saving = storage.save('a', Readable.from([LARGE]), { signal: controller.signal });
    await t.throwsAsync(saving, { is: reason });
    await until(() => calls.some((call) => call.op === 'Abort') && uploads.size === 0);
    t.is(objects.size, 0);
  });
}

for (const [op, content] of Object.entries({ Put: 'x', Complete: LARGE })) {
  test.serial(`once ${op} is on its way, a signal does not hide that the file was saved`, async (t) => {
    const controller = new AbortController();
    const rule = (call) => void (call.op === op && controller.abort());
    const { storage, objects } = await mockS3(t, { rule });
    t.is(await storage.save('a', content, { signal: controller.signal }), 'a');
    t.is(objects.get('a').length, content.length);
  });
}
