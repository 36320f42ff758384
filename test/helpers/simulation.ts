// Seeded chance and a simulated clock, so that a race takes no real time and goes the same way on every run.
import { createHash } from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';

export function chanceFrom(seed) {
  let draws = 0;
  const next = () => createHash('sha256').update(`${seed} ${draws++}`).digest().readUInt32BE() / 2 ** 32;
  const below = (limit) => Math.floor(next() * limit);
  return { next, below, happens: (share) => next() < share, pick: (list) => list[below(list.length)] };
}

/** Runs `work` while timers fire in their order without waiting, and `Math.random` follows `chance`. */
export async function simulate(chance, work) {
  const pending = new Set();
  let now = 0;

  function schedule(callback, ms = 0) {
    const timer = { at: now + ms, callback, unref: () => timer };
    pending.add(timer);
    return timer;
  }
  const sleep = (ms, value) => new Promise((resolve) => schedule(() => resolve(value), ms));

  const restore = replaceAll([
    [globalThis, 'setTimeout', schedule],
    [globalThis, 'clearTimeout', (timer) => pending.delete(timer)],
    [timers, 'setTimeout', sleep],
    [Math, 'random', chance.next],
  ]);
  try {
    let isOver = false;
    const result = work(sleep);
    const end = () => (isOver = true);
    result.then(end, end);
    while (!isOver || pending.size > 0) {
      // One turn of the event loop lets everybody run on to their next timer.
      await timers.setImmediate();
      const [first] = [...pending].sort((one, other) => one.at - other.at);
      if (!first) continue;
      pending.delete(first);
      now = first.at;
      first.callback();
    }
    return await result;
  } finally {
    restore();
  }
}

function replaceAll(replacements) {
  const originals = replacements.map(([owner, name]) => [owner, name, owner[name]]);
  function apply(values) {
    for (const [owner, name, value] of values) owner[name] = value;
    syncBuiltinESMExports();
  }
  apply(replacements);
  return () => apply(originals);
}
