// What seeds above 300,000 add to a plan. Each is drawn by itself, so that they mix.
import { Dice } from './dice.js';
import type { Episode, Plan, Step } from './plan.js';

export function addHardships(plan: Plan): void {
  const random = new Dice(`${plan.seed} hardships`);
  const chances = [
    [0.35, addReadOnlyPaths],
    [0.3, addReplacement],
    [0.1, addReplacement],
    [0.25, addInclude],
    [0.7, addVersions],
    [0.2, addShardChanges],
    [0.15, addDeleteLimits],
    [0.1, addNeighbour],
    [0.35, addStalls],
    [0.2, addSourceOutages],
  ] as const;
  for (const [probability, add] of chances) {
    const own = random.fork();
    if (own.chance(probability)) add(plan, own);
  }
}

const stepListsOf = (plan: Plan) => plan.episodes.flatMap(({ before, during }) => [before, during]);

/** Puts the steps in, in this order, at any places from the first run's start on. */
function scatter(plan: Plan, random: Dice, kinds: Step['does'][]): void {
  const lists = stepListsOf(plan).slice(1);
  const places = kinds.map(() => random.fraction() * lists.length).sort((a, b) => a - b);
  for (const [index, place] of [...places.entries()].reverse()) {
    const list = lists[Math.floor(place)];
    const later = list.findIndex(({ does }) => kinds.includes(does));
    const at = Math.floor((place % 1) * ((later < 0 ? list.length : later) + 1));
    list.splice(at, 0, { does: kinds[index], seed: random.integer(0, 1e9) });
  }
}

function replaceSteps(plan: Plan, replacement: (step: Step) => Step['does']): void {
  for (const steps of stepListsOf(plan))
    for (const [index, step] of steps.entries()) steps[index] = { ...step, does: replacement(step) };
}

function addReadOnlyPaths(plan: Plan, random: Dice): void {
  for (let count = random.integer(1, 2); count > 0; count--)
    scatter(plan, random, random.chance(0.7) ? ['forbidWrites', 'allowWrites'] : ['forbidWrites']);
}

function addReplacement(plan: Plan, random: Dice): void {
  // `--since` is the user's word that the log is whole, and after either of these a job may be new again.
  plan.options.since = undefined;
  const ways: Step['does'][][] = [
    ['wipeSource'],
    ['wipeTarget'],
    ['snapshotSource', 'restoreSource'],
    ['snapshotTarget', 'restoreTarget'],
  ];
  scatter(plan, random, random.pick(ways));
}

function addInclude(plan: Plan, random: Dice): void {
  plan.options.include = random.pick([['a'], ['*b'], ['*b'], ['a', '*b']]);
}

function addVersions(plan: Plan, random: Dice): void {
  if (!plan.areas.some((area) => area.startsWith('/buckets/'))) return;
  const weights = { putVersion: 5, putDeleteMarker: 2, removeVersion: 2 };
  replaceSteps(plan, ({ does }) =>
    ['write', 'rename', 'remove'].includes(does) && random.chance(0.5) ? random.weighted(weights) : does,
  );
}

function addShardChanges(plan: Plan, random: Dice): void {
  // A hard link is not promised across shards.
  replaceSteps(plan, ({ does }) => (does === 'link' ? 'removeTree' : does));
  for (const episode of plan.episodes.slice(1)) if (random.chance(0.7)) episode.shards = random.integer(1, 3);
}

function addDeleteLimits(plan: Plan, random: Dice): void {
  for (const episode of plan.episodes) if (random.chance(0.7)) episode.maxDelete = random.pick([0, 1, 2, 5]);
}

/** Late in a follower's episode, when it is likely to be in the middle of its work. */
function addSourceOutages(plan: Plan, random: Dice): void {
  for (const { follow, during } of plan.episodes) {
    const at = random.integer(during.length >> 1, during.length);
    if (follow) during.splice(at, 0, { does: 'loseSource', seed: random.integer(0, 1e9) });
  }
}

function addNeighbour(plan: Plan): void {
  if (plan.targetRoot !== '/') plan.neighbourRoot = `${plan.targetRoot}-two`;
}

function addStalls(plan: Plan, random: Dice): void {
  // Where the target's filers have a store each, a write takes no condition.
  if (plan.target.filers! > 1 && !plan.target.sharedStore) return;
  for (const episode of plan.episodes) {
    if (!random.chance(0.6)) continue;
    const stall: Episode['stall'] = {
      on: random.pick(['delete', 'write'] as const),
      at: random.pick([1, 1, 2, 4, 8]),
      forMs: random.pick([20_000, 60_000]),
      rewrites: random.chance(0.8),
      dies: random.chance(0.4),
    };
    Object.assign(
      episode,
      { stall },
      random.chance(0.7) && { beside: 'rival', follow: true, maxDurationMs: undefined },
    );
  }
}
