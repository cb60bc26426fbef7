// SEEDS=17 replays one seed, and SEEDS=1000-5000 runs a range. SHRINK=1 cuts a failing plan down first, and
// STORIES=FOLDER keeps the whole story of each failure there.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect } from 'vitest';
import { shrink } from './shrink.js';

const { SEEDS, SHRINK, STORIES } = process.env;

export function seedsOr(defaults: string): number[] {
  return (SEEDS ?? defaults).split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

/** `testPath` goes into the command that replays a failure. */
export async function expectPlanToHold(plan, simulate, testPath: string): Promise<void> {
  const { seed } = plan;
  if (!(await simulate(plan)).failure) return;
  const fails = async (candidate) => (await simulate(candidate)).failure !== undefined;
  const shown = SHRINK ? await shrink(plan, fails) : plan;
  const { failure, story } = await simulate(shown, { detailed: true });
  const episodes = shown.episodes.map((episode) => ({ ...episode, before: undefined, during: undefined }));
  const setting = inspect(JSON.parse(JSON.stringify({ ...shown, episodes }, (_, v) => (v === 0n ? 0 : v))), {
    depth: 3,
    breakLength: 200,
    compact: 5,
  });
  if (STORIES) writeFileSync(join(STORIES, `${seed}.txt`), [failure?.stack, setting, ...story, ''].join('\n'));
  const command = `SEEDS=${seed} SHRINK=1 npx vitest run ${testPath}`;
  expect.fail([`seed ${seed}: ${failure?.message}`, `Replay: ${command}`, setting, ...story.slice(-60)].join('\n'));
}
