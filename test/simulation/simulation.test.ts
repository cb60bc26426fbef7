import { expect, test, vi } from 'vitest';
import { planFor } from './plan.js';
import { expectPlanToHold, seedsOr } from './seeds.js';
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

const seeds = seedsOr(
  '1-30,1093,1966,2001-2080,2144,2299,2375,2445,2484,2542,2659,3316,3563,3570,3914,3954,3990,4153,4691,5242,5255,5592,5637,5646,5865,6347,6797,6808,7120,7461,8866,9359,9675,9918,10486,10714,11100,11460,11821,11903,12222,13413,14843,15004,15215,15888,16508,100001-100020,100056,100109,100414,100560,200001-200030',
);

test.for(seeds)('seed %i keeps every invariant', (seed) =>
  expectPlanToHold(planFor(seed), simulate, 'test/simulation/simulation.test.ts'),
);

test('a seed takes the same course each time', async () => {
  const storyOf = async (seed: number) => (await simulate(planFor(seed), { detailed: true })).story;
  for (const seed of [1, 2, 3]) expect(await storyOf(seed)).toEqual(await storyOf(seed));
});
