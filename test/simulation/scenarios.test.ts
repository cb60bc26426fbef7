import { test, vi } from 'vitest';
import { SCENARIOS } from './scenarios.js';
import { expectPlanToHold } from './seeds.js';
import { simulate } from './simulation.js';

vi.mock('node:zlib', async (original) => (await import('./instant-zlib.js')).instantZlib(await original()));

for (const [name, plan] of Object.entries(SCENARIOS)) {
  test(name, () => expectPlanToHold(plan, simulate, name, `npx vitest run test/simulation/scenarios -t '${name}'`));
}
