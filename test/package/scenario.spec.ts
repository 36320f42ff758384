import { scenario } from './scenario';

test('the scenario passes', async () => {
  expect(await scenario()).toBe('passed');
}, 60_000);
