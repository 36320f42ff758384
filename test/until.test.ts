import { mock } from 'node:test';
import test from 'ava';
import { until } from './helpers/client.js';

for (const [what, condition] of [
  ['stays false', () => false],
  ['never settles', () => new Promise(() => {})],
]) {
  test.serial(`until gives up on a condition that ${what}, even with faked timers`, async (t) => {
    mock.timers.enable();
    t.teardown(() => mock.timers.reset());
    await t.throwsAsync(until(condition, 30), { message: /never became true/ });
  });
}
