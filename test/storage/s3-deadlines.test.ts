// Every save and delete ends: at its deadline if the store is silent, and at once if its signal is aborted.
import { Readable } from 'node:stream';
import test from 'ava';
import { S3Storage } from '../../lib/s3.js';
import { listen } from '../helpers/app.js';
import { until } from '../helpers/client.js';
import { noise } from '../helpers/files.js';
import { mockS3 } from '../helpers/s3-mock.js';
import { ModelStore } from '../helpers/s3-model.js';
import { s3Client } from '../helpers/s3.js';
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

/** Stops `setTimeout` for this test. The returned function lets time pass. */
function stopClock(t) {
  const real = { setTimeout, clearTimeout };
  const pending = new Set();
  let now = 0;
  globalThis.setTimeout = (callback, ms) => {
    const timer = Object.assign(
      real.setTimeout(() => {}),
      { at: now + ms, callback },
    );
    pending.add(timer);
    return timer;
  };
  globalThis.clearTimeout = (timer) => pending.delete(timer) || real.clearTimeout(timer);
  t.teardown(() => Object.assign(globalThis, real));
  return (ms) => {
    for (const end = now + ms; now < end; now += 100) {
      for (const timer of pending) if (timer.at <= now && pending.delete(timer)) timer.callback();
    }
  };
}

/** A store with one socket, which a save with a far deadline keeps until `release`. Then `act` has to wait for it. */
async function queueUp(t, act) {
  let release;
  const rule = (call) => call.key === 'first' && new Promise((resolve) => (release = resolve));
  const store = await mockS3(t, { rule, config: { maxSockets: 1 }, conditionalWrites: true });
  const first = store.storage.save('first', Buffer.alloc(1_500_000));
  await until(() => release);
  const waiting = act(store.storage);
  const { httpAgent } = store.client.config.requestHandler.httpHandlerConfigs();
  await until(() => Object.keys(httpAgent.requests).length > 0);
  return { ...store, waiting, release: () => (release(), first) };
}

test.serial('waiting for a socket does not count against the deadline', async (t) => {
  const pass = stopClock(t);
  const { waiting, release } = await queueUp(t, (storage) => storage.save('a', 'x'));
  pass(90_000);
  await release();
  t.is(await waiting, 'a');
});

test.serial('a signal ends a save whose write still waits for a socket', async (t) => {
  const controller = new AbortController();
  const save = (storage) => storage.save('a', 'x', { signal: controller.signal });
  const { storage, waiting, release, calls } = await queueUp(t, save);
  controller.abort(new Error('No longer wanted'));
  await Promise.all([t.throwsAsync(waiting, { is: controller.signal.reason }), release()]);
  await storage.save('last', 'x');
  t.false(calls.some(({ key }) => key === 'a'));
});

test.serial('a signal ends a save whose write still waits for credentials', async (t) => {
  const controller = new AbortController();
  const credentials = () => (controller.abort(new Error('No longer wanted')), never());
  const { storage } = await mockS3(t, { config: { credentials } });
  const saving = storage.save('a', 'x', { overwrite: true, signal: controller.signal });
  await t.throwsAsync(saving, { message: 'No longer wanted' });
});

test.serial('a request is not cut while its bytes are moving', async (t) => {
  const pass = stopClock(t);
  const size = 48 * 2 ** 20;
  const { url } = await listen(t, async (request, response) => {
    let received = 0;
    for await (const chunk of request) {
      // Each MiB takes 100 seconds, which is slower than any deadline allows for.
      if (received % 2 ** 20 < chunk.length && received < size - 8 * 2 ** 20) pass(100_000);
      received += chunk.length;
    }
    response.end();
  });
  // With the SDK's own agent, a large request goes past the pool.
  const { client } = s3Client(url, { requestHandler: {} });
  t.teardown(() => client.destroy());
  const storage = new S3Storage({ client, bucket: 'b', partSize: size });
  t.is(await storage.save('a', Buffer.alloc(size), { overwrite: true }), 'a');
});

test.serial('after a lost reply, the look at the object gets a whole deadline', async (t) => {
  const pass = stopClock(t);
  function rule(call) {
    call.losesReply = call.op === 'Put';
    if (call.op === 'Head') pass(20_000);
  }
  const { storage } = await mockS3(t, { rule, config: { maxAttempts: 1 }, conditionalWrites: true });
  t.is(await storage.save('a', 'x'), 'a');
});

test.serial('a probe whose one byte never comes frees its socket', async (t) => {
  function rule({ op, refuse, response }) {
    if (op === 'Head') return refuse(403, 'AccessDenied');
    response.writeHead(206, { 'content-length': 1, 'content-range': 'bytes 0-0/5' }).flushHeaders();
    return true;
  }
  const { storage, busySockets } = await mockS3(t, { rule });
  t.like(await storage.file('a').stat(), { size: 5 });
  await until(() => busySockets() === 0);
});
