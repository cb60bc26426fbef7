import { expect, test, vi } from 'vitest';
import { testSeeds } from '../seeds.js';
import { planFor } from './plan.js';
import { simulate } from './simulation.js';

vi.mock('node:zlib', async (original) => (await import('../instant-zlib.js')).instantZlib(await original()));

// Those beyond the first range each show a fault that is rare.
const SAMPLE =
  '1-14,34,78,142,193,240,378,425,449,507,553,607,878,941,1014,1109,1183,1426,1577,1845,2113,3197,4467,5025,6051,6173,6230,6400,6417,6570,7578,7801,7894,8378,8782,8878,9087,9195,9366';

testSeeds('settles on the last changes', SAMPLE, planFor, simulate, 'test/simulation/two-way');

test('a seed takes the same course each time', async () => {
  const storyOf = async (seed: number) => (await simulate(planFor(seed), { detailed: true })).story;
  for (const seed of [1, 2]) expect(await storyOf(seed)).toEqual(await storyOf(seed));
});
