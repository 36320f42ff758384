// A model test: several instances save to the same keys, in stores with every mix of quirks, permissions and faults.
// MODEL_SEED=7 tries other scenarios, and MODEL_RUNS=1000 more of them.
import { Readable } from 'node:stream';
import test from 'ava';
import { S3Storage } from '../../lib/s3.js';
import { noise } from '../helpers/files.js';
import { FAULTS, ModelStore } from '../helpers/s3-model.js';
import { chanceFrom, simulate } from '../helpers/simulation.js';

const SEED = process.env.MODEL_SEED ?? '1';
const RUNS = Number(process.env.MODEL_RUNS ?? 50);

const PART_SIZE = 5 * 2 ** 20;
const NOISE = noise(PART_SIZE + 100);
const KEYS = ['a', 'a', 'a', 'a.txt', 'folder/b'];
const PERMISSIONS = ['read', 'ListBucket', 'list uploads', 'abort'];
const LISTINGS = ['normal', 'normal', 'normal', 'other ids', 'useless ids', 'never', 'refused'];
const OPERATIONS = ['Head', 'Get', 'Put', 'Create', 'List', 'Part', 'Complete', 'Abort'];

/** Each kind of store, with the values of `conditionalWrites` that are true of it. Its instances may differ. */
const STORES = {
  'obeys conditions, and is known to': { conditions: 'obeyed', settings: [true] },
  'obeys conditions, which not all instances know': {
    conditions: 'obeyed',
    settings: [undefined, undefined, true],
  },
  'ignores conditions': { conditions: 'ignored', settings: [undefined, undefined, false] },
  'answers 501 to conditions': { conditions: '501', settings: [undefined, undefined, false] },
  'refuses conditions only on Complete': {
    conditions: '400 on Complete',
    settings: [undefined, undefined, false],
  },
};

const several = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Equal versions have equal bytes. */
function bytesOf({ isLarge, version }) {
  return isLarge ? NOISE.subarray(version, version + PART_SIZE + 1) : Buffer.from('x'.repeat(version));
}

function planScenario(chance, { conditions, settings }, hasFaults) {
  const instances = several(2 + chance.below(2), () => ({ conditionalWrites: chance.pick(settings) }));
  const shareMissing = chance.pick([0, 0.2, 0.5]);
  const planSave = (index) => ({
    instance: chance.below(instances.length),
    key: chance.pick(KEYS),
    isLarge: chance.happens(0.2),
    version: chance.happens(0.5) ? 1 : index,
    form: chance.pick(['Buffer', 'Buffer', 'Buffer', 'stream', 'stream', 'stream', 'failing stream']),
    startsAt: chance.pick([0, 0, chance.below(100), chance.below(1000)]),
  });
  return {
    conditions,
    listing: chance.pick(LISTINGS),
    missing: PERMISSIONS.filter(() => chance.happens(shareMissing)),
    instances,
    existing: [...new Set(KEYS)].filter(() => chance.happens(0.25)),
    // The saves of a round run at the same time, and the next round begins when all have ended.
    rounds: several(2, () => several(chance.pick([1, 2, 3, 4]), planSave)),
    faults: hasFaults ? planFaults(chance) : undefined,
  };
}

/** Either any request fails now and then, or a few kinds fail so often that the SDK's retries run out. */
function planFaults(chance) {
  const kinds = several(1 + chance.below(3), () => chance.pick(Object.keys(FAULTS)));
  if (chance.happens(0.5)) return { kinds, operations: OPERATIONS, share: chance.pick([0.1, 0.3]) };
  return { kinds, operations: [chance.pick(['Put', 'Complete']), chance.pick(OPERATIONS)], share: 0.6 };
}

function contentOf(save, travel) {
  const bytes = bytesOf(save);
  if (save.form === 'Buffer') return bytes;
  async function* chunks() {
    yield bytes;
    await travel();
    if (save.form === 'failing stream') {
      throw Object.assign(new Error('The source failed'), { code: 'SOURCE' });
    }
  }
  return Readable.from(chunks());
}

async function play(scenario, chance, sleep) {
  const { faults } = scenario;
  const store = new ModelStore(scenario);
  for (const key of scenario.existing) store.put(key, bytesOf({ version: 1 }));
  const before = new Map(store.objects);

  // Now and then a message is so slow that whole saves overtake it.
  const travel = () => sleep(chance.below(chance.happens(0.1) ? 500 : 20));
  const faultOf = (op) =>
    faults?.operations.includes(op) && chance.happens(faults.share) ? chance.pick(faults.kinds) : undefined;
  const storages = scenario.instances.map((options, index) => {
    const client = store.client(`instance${index}`, { travel, faultOf });
    return new S3Storage({ client, bucket: 'b', partSize: PART_SIZE, ...options });
  });

  async function run(save, round) {
    const rivals = round.filter((other) => other !== save && other.key === save.key);
    await sleep(save.startsAt);
    const isAlone = rivals.length === 0 && ![...store.uploads.values()].some(({ key }) => key === save.key);
    const start = { ...save, isAlone, wasFree: !store.objects.has(save.key) };
    return storages[save.instance].save(save.key, contentOf(save, travel)).then(
      (used) => ({ ...start, used }),
      (error) => ({ ...start, error }),
    );
  }
  const saves = [];
  for (const round of scenario.rounds) {
    saves.push(...(await Promise.all(round.map((save) => run(save, round)))));
  }
  return { store, before, saves };
}

/** What must hold whatever fails. */
function* losses({ store, before, saves }) {
  for (const [key, object] of before) {
    if (store.objects.get(key) !== object) yield `the existing object ${key} was replaced`;
  }
  const returned = new Set();
  for (const save of saves) {
    const { used, error } = save;
    if (error) {
      if (!['SOURCE', 'KEY_TAKEN', 'STORAGE_FAILED'].includes(error.code)) {
        yield `a save threw ${error.stack}`;
      }
      continue;
    }
    if (save.form === 'failing stream') yield `a failing stream was saved as ${used}`;
    if (!store.objects.get(used)?.bytes.equals(bytesOf(save))) yield `${used} does not hold what was saved`;
    if (returned.has(used) || before.has(used)) yield `${used} has two owners`;
    returned.add(used);
  }
}

/** What must hold as well if no request fails. */
function* flaws(scenario, { store, before, saves }) {
  if (store.uploads.size > 0 && !scenario.missing.includes('abort')) yield 'an upload stays open';
  const saved = saves.filter(({ error }) => !error);
  if (store.objects.size > before.size + saved.length) yield 'an object belongs to no save';
  for (const save of saves.filter(({ form }) => form !== 'failing stream')) {
    // A large stream is spent by the time that the store refuses its key.
    const mayBeRefused = save.isLarge && save.form === 'stream' && scenario.conditions === 'obeyed';
    if (save.error && !(mayBeRefused && save.error.code === 'KEY_TAKEN')) yield `a save threw ${save.error}`;
    const mustKeepKey = save.wasFree && save.isAlone && canKeepKey(scenario, save);
    if (mustKeepKey && save.used !== save.key) yield `the free key ${save.key} was not kept`;
  }
}

/** A key is safe if the store is known to protect it, or if both its object and other uploads to it can be seen. */
function canKeepKey({ instances, missing, listing }, save) {
  if (instances[save.instance].conditionalWrites) return true;
  const isAllowed = ['read', 'ListBucket', 'list uploads'].every(
    (permission) => !missing.includes(permission),
  );
  return isAllowed && listing !== 'never' && listing !== 'refused';
}

function report(seed, scenario, { store, saves }, problems) {
  const lines = saves.map(({ error, ...save }) => JSON.stringify({ ...save, error: error?.code }));
  return [
    `Scenario "${seed}": ${problems.join('; ')}`,
    JSON.stringify({ ...scenario, rounds: undefined }),
    ...lines,
    ...store.log,
  ].join('\n');
}

// The SDK loads some modules on first use. The simulated clock would not wait for that, and would run to a deadline.
test.before('load the SDK', async () => {
  const store = new ModelStore({ conditions: 'obeyed', listing: 'normal', missing: [] });
  const client = store.client('first', { travel: () => undefined, faultOf: () => undefined });
  await new S3Storage({ client, bucket: 'b', partSize: PART_SIZE }).save('a', NOISE);
});

for (const [name, kind] of Object.entries(STORES)) {
  for (const hasFaults of [false, true]) {
    const promise = hasFaults
      ? 'nothing is lost when requests fail'
      : 'nothing is lost, and a free key is kept';
    test.serial(`in a store that ${name}, ${promise}`, async (t) => {
      const reports = [];
      for (let run = 0; run < RUNS; run++) {
        const seed = `${SEED} ${name} ${hasFaults} ${run}`;
        const chance = chanceFrom(seed);
        const scenario = planScenario(chance, kind, hasFaults);
        const outcome = await simulate(chance, (sleep) => play(scenario, chance, sleep));
        const problems = [...losses(outcome), ...(hasFaults ? [] : flaws(scenario, outcome))];
        if (problems.length > 0) reports.push(report(seed, scenario, outcome, problems));
      }
      const [shortest] = reports.sort((one, other) => one.length - other.length);
      t.is(reports.length, 0, shortest);
    });
  }
}
