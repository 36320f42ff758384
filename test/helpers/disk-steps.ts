// Lets a test step in before any one of the calls with which a storage changes the disk.
import { AsyncLocalStorage } from 'node:async_hooks';
import fs from 'node:fs/promises';
import { mock } from 'node:test';

export async function interruptSteps() {
  const plans = new AsyncLocalStorage();
  const handle = await fs.open(process.execPath);
  await handle.close();

  function watch(owner, names) {
    return names.map((name) => {
      const original = owner[name];
      return mock.method(owner, name, async function (...args) {
        const plan = plans.getStore();
        if (plan && plan.stepsLeft-- === 0) await plan.interrupt();
        return original.apply(this, args);
      });
    });
  }
  const mocks = [
    ...watch(fs, ['mkdir', 'open', 'utimes', 'link', 'rename', 'unlink']),
    ...watch(Object.getPrototypeOf(handle), ['writeFile', 'sync']),
  ];
  return {
    /** Runs `work`, and awaits `interrupt` before the call with that index. */
    atStep: (step, interrupt, work) => plans.run({ stepsLeft: step, interrupt }, work),
    restore: () => mocks.forEach((each) => each.mock.restore()),
  };
}
