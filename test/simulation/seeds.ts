// SEEDS=17 replays one seed, and SEEDS=1000-5000 runs a range. SHRINK=1 cuts a failing plan down first, and
// STORIES=FOLDER keeps the whole story of each failure there. With both, a story ends with its plan as data.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { shrink } from './shrink.js';

const { SEEDS, SHRINK, STORIES } = process.env;
/** A longer range is one test, which ends with a line for each seed that failed. */
const MOST_SEPARATE_SEEDS = 10;

/** `testPath` goes into the command that replays a failure. */
export function testSeeds(title: string, sample: string, planFor, simulate, testPath: string): void {
  const seeds = parseSeeds(SEEDS ?? sample);
  const replay = (seed: number | string) => `SEEDS=${seed} SHRINK=1 npx vitest run ${testPath}`;
  if (!SEEDS || seeds.length <= MOST_SEPARATE_SEEDS) {
    test.for(seeds)(`seed %i ${title}`, (seed) => expectPlanToHold(planFor(seed), simulate, `${seed}`, replay(seed)));
    return;
  }
  test(`each of ${seeds.length} seeds ${title}`, { timeout: 0 }, async () => {
    const lines: string[] = [];
    for (const [index, seed] of seeds.entries()) {
      if (index > 0 && index % 1000 === 0) process.stderr.write(`${index} seeds run, ${lines.length} failed\n`);
      const { failure, hardships = [] } = await simulate(planFor(seed));
      if (!failure) continue;
      const reason = failure.message.split('\n')[0].slice(0, 200);
      lines.push(`seed ${seed}: ${reason}${hardships.length > 0 ? ` [${hardships.join(', ')}]` : ''}`);
      if (STORIES) await explain(planFor(seed), simulate, `${seed}`);
    }
    if (lines.length > 0)
      expect.fail([`${lines.length} of ${seeds.length} seeds fail. Replay: ${replay('N')}`, ...lines].join('\n'));
  });
}

export async function expectPlanToHold(plan, simulate, name: string, replay: string): Promise<void> {
  if (!(await simulate(plan)).failure) return;
  const { failure, setting, story } = await explain(plan, simulate, name);
  expect.fail([`${name}: ${failure?.message}`, `Replay: ${replay}`, setting, ...story.slice(-60)].join('\n'));
}

function parseSeeds(ranges: string): number[] {
  return ranges.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

async function explain(plan, simulate, name: string) {
  // Cutting must not slip from one fault to another.
  const kindOf = async (candidate) =>
    (await simulate(candidate)).failure?.message.split('\n')[0].replaceAll(/\/[^\s"]*|\d+/g, '');
  const kind = await kindOf(plan);
  const shown = SHRINK ? await shrink(plan, async (candidate) => (await kindOf(candidate)) === kind) : plan;
  const { failure, story } = await simulate(shown, { detailed: true });
  const episodes = shown.episodes.map((episode) => ({ ...episode, before: undefined, during: undefined }));
  const setting = print({ ...shown, episodes });
  const asData = SHRINK ? ['The plan:', print(shown)] : [];
  if (STORIES)
    writeFileSync(join(STORIES, `${name}.txt`), [failure?.stack, setting, ...story, ...asData, ''].join('\n'));
  return { failure, setting, story };
}

function print(plan): string {
  const defined = (value) => {
    if (typeof value !== 'object') return value;
    if (Array.isArray(value)) return value.map(defined);
    return Object.fromEntries(
      Object.entries(value).flatMap(([key, field]) => (field === undefined ? [] : [[key, defined(field)]])),
    );
  };
  return inspect(defined(plan), { depth: null, breakLength: 200, compact: 5, maxArrayLength: null });
}
