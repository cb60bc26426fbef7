// SEEDS=17 replays one seed, and SEEDS=1000-5000 runs a range. SHRINK=1 cuts a failing plan down first, and
// STORIES=FOLDER keeps the whole story of each failure there.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, test, vi } from 'vitest';
import { shrink } from '../shrink.js';
import { type Plan, planFor } from './plan.js';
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
const DEFAULT_SEEDS =
  '1-14,34,78,142,193,378,425,507,553,1014,1109,2113,5025,6051,6173,6230,6400,6417,6570,7578,7801,7894,8378,8782,8878,9366';
const { SEEDS = DEFAULT_SEEDS, SHRINK, STORIES } = process.env;
const seeds = SEEDS.split(',').flatMap((range) => {
  const [first, last = first] = range.split('-').map(Number);
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
});

test.for(seeds)('seed %i settles on the last changes', async (seed) => {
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
  const command = `SEEDS=${seed} SHRINK=1 npx vitest run test/simulation/two-way`;
  expect.fail([`seed ${seed}: ${failure?.message}`, `Replay: ${command}`, setting, ...story.slice(-60)].join('\n'));
});

test('a seed takes the same course each time', async () => {
  const storyOf = async (seed: number) => (await simulate(planFor(seed), { detailed: true })).story;
  for (const seed of [1, 2]) expect(await storyOf(seed)).toEqual(await storyOf(seed));
});
