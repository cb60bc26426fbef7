import { expect, test, vi } from 'vitest';
import { planFor } from '../plan.js';
import { simulate } from '../simulation.js';

vi.mock('node:zlib', async (original) => (await import('../instant-zlib.js')).instantZlib(await original()));
vi.mock('../../../src/jobs/failover/judgement.js', async (original) => {
  const real = await original<typeof import('../../../src/jobs/failover/judgement.js')>();
  const judge: typeof real.judge = (...args) => {
    const verdict = real.judge(...args);
    return { ...verdict, doubts: verdict.doubts.filter(({ kind }) => kind !== 'unordered' && kind !== 'ahead') };
  };
  return { ...real, judge };
});

test('the trials find a broken copy if promote vouches for a job that keeps no order', async () => {
  let failure: Error | undefined;
  for (let seed = 1; seed <= 50 && !failure; seed++) {
    const plan = planFor(seed);
    ({ failure } = await simulate({ ...plan, options: { ...plan.options, unordered: true } }));
  }
  expect(failure?.message).toContain('shows no state of the source');
});
