// SEEDS=17 replays one seed, and SEEDS=1000-5000 runs a range. SHRINK=1 cuts a failing plan down first, and
// STORIES=FOLDER keeps the whole story of each failure there.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, test, vi } from 'vitest';
import { type Plan, planFor } from './plan.js';
import { shrink } from './shrink.js';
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

const {
  SEEDS = '1-50,1093,1966,2001-2150,2299,2375,2445,2484,2542,2659,3316,3563,3570,3914,3954,4153,4691',
  SHRINK,
  STORIES,
} = process.env;
const seeds = SEEDS.split(',').flatMap((range) => {
  const [first, last = first] = range.split('-').map(Number);
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
});

test.for(seeds)('seed %i keeps every invariant', async (seed) => {
  const plan = planFor(seed);
  if (!(await simulate(plan)).failure) return;
  const fails = async (candidate: Plan) => (await simulate(candidate)).failure !== undefined;
  const shown = SHRINK ? await shrink(plan, fails) : plan;
  const { failure, story } = await simulate(shown, { detailed: true });
  const episodes = shown.episodes.map((episode) => ({ ...episode, before: undefined, during: undefined }));
  const setting = inspect(JSON.parse(JSON.stringify({ ...shown, episodes }, (_, v) => (v === 0n ? 0 : v))), {
    depth: 3,
    breakLength: 200,
    compact: 5,
  });
  if (STORIES) writeFileSync(join(STORIES, `${seed}.txt`), [failure?.stack, setting, ...story, ''].join('\n'));
  const command = `SEEDS=${seed} SHRINK=1 npx vitest run test/simulation/simulation.test.ts`;
  expect.fail([`seed ${seed}: ${failure?.message}`, `Replay: ${command}`, setting, ...story.slice(-60)].join('\n'));
});

test('a seed takes the same course each time', async () => {
  const storyOf = async (seed: number) => (await simulate(planFor(seed), { detailed: true })).story;
  for (const seed of [1, 2, 3]) expect(await storyOf(seed)).toEqual(await storyOf(seed));
});
