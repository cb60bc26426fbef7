import { expect, test, vi } from 'vitest';
import { expectPlanToHold, seedsOr } from '../seeds.js';
import { planFor } from './plan.js';
import { simulate } from './simulation.js';

// The thread pool runs in real time, which would let the same seed take different turns.
vi.mock('node:zlib', async (original) => {
  const zlib = await original<typeof import('node:zlib')>();
  const atOnce = (convert) => (bytes, options, done) =>
    void Promise.resolve()
      .then(() => convert(bytes, done && options))
      .then((result) => (done ?? options)(null, result), done ?? options);
  return { ...zlib, gunzip: atOnce(zlib.gunzipSync), gzip: atOnce(zlib.gzipSync) };
});

// Those beyond the first range each show a fault that is rare.
const seeds = seedsOr(
  '1-14,34,78,142,193,240,378,425,449,507,553,607,878,941,1014,1109,1183,1426,1577,1845,2113,3197,4467,5025,6051,6173,6230,6400,6417,6570,7578,7801,7894,8378,8782,8878,9087,9195,9366',
);

test.for(seeds)('seed %i settles on the last changes', (seed) =>
  expectPlanToHold(planFor(seed), simulate, 'test/simulation/two-way'),
);

test('a seed takes the same course each time', async () => {
  const storyOf = async (seed: number) => (await simulate(planFor(seed), { detailed: true })).story;
  for (const seed of [1, 2]) expect(await storyOf(seed)).toEqual(await storyOf(seed));
});
