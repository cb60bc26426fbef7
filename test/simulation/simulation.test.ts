import { expect, test, vi } from 'vitest';
import { planFor } from './plan.js';
import { testSeeds } from './seeds.js';
import { simulate } from './simulation.js';

vi.mock('node:zlib', async (original) => (await import('./instant-zlib.js')).instantZlib(await original()));

const SAMPLE =
  '1-30,1093,1966,2001-2080,2144,2299,2375,2445,2484,2542,2659,3316,3563,3570,3914,3954,3990,4153,4691,5242,5255,5592,5637,5646,5865,6347,6797,6808,7120,7461,8866,9359,9675,9918,10486,10714,11100,11460,11821,11903,12222,13413,14843,15004,15215,15888,16508,100001-100020,100056,100109,100414,100560,200001-200030,300001-300060,5000834,5003142,5003832,6000296,6000547,6000732,6000807,6001525';

const total = { trials: 0, exact: 0, owed: 0, outages: 0 };

async function simulateAndCount(...args: Parameters<typeof simulate>) {
  const outcome = await simulate(...args);
  for (const [name, count] of Object.entries(outcome.tally)) total[name] += count;
  return outcome;
}

testSeeds('keeps every invariant', SAMPLE, planFor, simulateAndCount, 'test/simulation/simulation.test.ts');

test('a good share of the trial promotes have no doubt', ({ skip }) => {
  const { trials, exact, owed, outages } = total;
  process.stderr.write(
    `${trials} trial promotes: ${exact} had no doubt, ${owed} were allowed none, and ${outages} followed an outage\n`,
  );
  skip(process.env.SEEDS !== undefined || trials === 0, 'the shares are those of the sample');
  expect(exact / trials).toBeGreaterThan(0.2);
  expect(owed / trials).toBeGreaterThan(0.05);
});

test('a seed takes the same course each time', async () => {
  const storyOf = async (seed: number) => (await simulate(planFor(seed), { detailed: true })).story;
  for (const seed of [1, 2, 300_001, 300_002]) expect(await storyOf(seed)).toEqual(await storyOf(seed));
});
