// A seed becomes a plan: plain data, so that a failing one can be cut down step by step.
import type { SyncOptions } from '../../src/jobs/options.js';
import type { Layout } from './model/cluster.js';
import { Dice } from './dice.js';
import { addHardships } from './hardships.js';
import { type Operation, OPERATIONS } from './workload.js';

/** What can happen to the clusters, and how often. */
const MISHAPS = {
  wait: 4,
  flush: 4,
  vacuum: 5,
  restartSourceFiler: 1,
  stopSourceFiler: 1,
  crashSourceFiler: 1,
  startSourceFilers: 2,
  restartTargetFiler: 1,
  purgeLog: 1,
  loseLogChunk: 0.5,
  loseReplica: 1,
  loseData: 0.5,
};

export type Mishap =
  | keyof typeof MISHAPS
  | 'forbidWrites'
  | 'allowWrites'
  | 'writeOnTarget'
  | 'loseSource'
  | 'holdData'
  | 'releaseData'
  | 'crashAtSubscription'
  | 'leaseOtherKeys';
export type Replacement = `${'snapshot' | 'restore' | 'wipe'}${'Source' | 'Target'}`;
/** For scenarios. */
export type Wait = 'awaitCheckpoint' | 'awaitCopy' | 'awaitNamed' | 'expectNoCopy';

/** Each step has a seed of its own, so that dropping one leaves the choices of the others alone. */
export interface Step {
  readonly does: Operation | Mishap | Replacement | Wait;
  readonly seed: number;
  /** In place of the paths that the seed would choose. */
  readonly args?: readonly string[];
}

export interface StallPlan {
  /** It strikes at the `at`th request of this kind. */
  readonly on: 'delete' | 'write';
  readonly at: number;
  readonly forMs: number;
  /** The source changes the request's path meanwhile. */
  readonly rewrites: boolean;
  /** The runner dies as it sends the request. */
  readonly dies: boolean;
}

export interface Episode {
  readonly seed: number;
  /** While no weedsync runs. */
  before: Step[];
  during: Step[];
  /** Go back to a checkpoint that was saved earlier. */
  rewind: boolean;
  follow: boolean;
  /** What else runs at the same time: a second process for the same job, or `repair`. */
  beside?: 'rival' | 'repair';
  faultRate: number;
  /** The process dies at this request. */
  killAt?: number;
  /** A signal comes after this long. */
  stopAfterMs?: number;
  maxDurationMs?: number;
  prune?: boolean;
  /** For these runs only, whatever the job's other runs are given. */
  unordered?: boolean;
  maxDelete?: number;
  /** The job's number of shards from here on. */
  shards?: number;
  stall?: StallPlan;
}

export interface Plan {
  readonly seed: number;
  readonly sourceRoot: string;
  readonly targetRoot: string;
  /** Where the source is written to, inside and outside its root. */
  readonly areas: readonly string[];
  source: Layout;
  target: Layout;
  options: Partial<SyncOptions>;
  /** Every run but the last shows a past moment. */
  past?: 'until' | 'delay';
  /** A second job copies the same source path to this one. */
  neighbourRoot?: string;
  /** For scenarios: a trial `promote` follows each write. */
  triesEveryWrite?: boolean;
  shards: number;
  latencyMs: number;
  episodes: Episode[];
}

const PLACES = [
  { sourceRoot: '/in', targetRoot: '/out/copy', areas: ['/in'] },
  { sourceRoot: '/in', targetRoot: '/in', areas: ['/in'] },
  { sourceRoot: '/in', targetRoot: '/out', areas: ['/in', '/in', '/inner'] },
  { sourceRoot: '/', targetRoot: '/', areas: ['/in', '/buckets/one'] },
  { sourceRoot: '/buckets', targetRoot: '/buckets', areas: ['/buckets/one', '/buckets/two'] },
  { sourceRoot: '/in', targetRoot: '/buckets', areas: ['/in/one', '/in/two'] },
];

/**
 * The first 2,000 seeds keep to the plain engine. Each later one adds some of the features that few jobs use, and those
 * above 100,000 add --backup-dir. Those above 200,000 have bursts of new files instead. Those above 300,000 have either at
 * times, and what `hardships.ts` adds.
 */
export function planFor(seed: number): Plan {
  const plan = plainPlanFor(seed);
  if (seed <= 2000) return plan;
  const random = new Dice(`${seed} features`);
  const some = <T>(probability: number, value: T) => (random.chance(probability) ? value : undefined);
  const hasHardships = seed > 300_000;
  const hasBursts = hasHardships ? random.chance(0.15) : seed > 200_000;
  const keepsVersions = hasHardships ? random.chance(0.15) : seed > 100_000 && !hasBursts;
  if (keepsVersions && plan.targetRoot !== '/') plan.options.backupFolder = '/kept';
  plan.past = some(0.3, random.pick(['until', 'delay'] as const));
  // A copy expires by the target's clock.
  const hasTtls = plan.source.clockOffsetMs === plan.target.clockOffsetMs && random.chance(0.4);
  const crashShare = random.pick([0, 0.03, 0.1]);
  for (const episode of plan.episodes) {
    // Either would take the target past the moment.
    if (plan.past)
      Object.assign(episode, { rewind: false, beside: episode.beside === 'repair' ? undefined : episode.beside });
    episode.prune = !plan.options.keepDeleted && random.chance(0.4);
    episode.maxDurationMs = some(episode.follow ? 0 : 0.25, random.integer(5, 60) * Math.max(1, plan.latencyMs));
    const vary = (step: Step): Step => {
      if (random.chance(crashShare)) return { ...step, does: 'crashSourceFiler' };
      if (hasBursts && step.does === 'write' && random.chance(0.4)) return { ...step, does: 'writeMany' };
      return step.does === 'write' && hasTtls && random.chance(0.4) ? { ...step, does: 'writeWithTtl' } : step;
    };
    Object.assign(episode, { before: episode.before.map(vary), during: episode.during.map(vary) });
  }
  if (hasHardships) addHardships(plan);
  addDisorder(plan);
  return plan;
}

function addDisorder(plan: Plan): void {
  const random = new Dice(`${plan.seed} order`);
  if (random.chance(0.06)) plan.options.unordered = true;
  else for (const episode of plan.episodes) if (random.chance(0.05)) episode.unordered = true;
}

function plainPlanFor(seed: number): Plan {
  const random = new Dice(seed);
  const some = <T>(probability: number, value: T) => (random.chance(probability) ? value : undefined);
  const someOf = (weights: Record<string, number>, share: number) =>
    Object.fromEntries(Object.entries(weights).filter(() => random.chance(share)));
  const weights: Record<string, number> = {
    ...someOf(OPERATIONS, 0.7),
    write: OPERATIONS.write,
    ...someOf(MISHAPS, random.pick([0.2, 0.6])),
  };
  const place = random.pick(PLACES);
  const shards = random.pick([1, 1, 1, 1, 2, 3]);
  // A hard link is not promised across shards, which keep no common order, nor across the target's buckets.
  if (shards > 1 || (place.targetRoot === '/buckets' && place.sourceRoot !== '/buckets')) weights.link = 0;
  const steps = (most: number) =>
    Array.from({ length: random.integer(0, most) }, () => ({
      does: random.weighted(weights) as Step['does'],
      seed: random.integer(0, 1e9),
    }));
  const layout = (filers: number): Layout => {
    const sharedStore = random.chance(0.4);
    return {
      filers,
      sharedStore,
      replicas: random.integer(1, 2),
      clockOffsetMs: some(0.3, random.pick([-3_600_000, 3_600_000])),
      listsBackwards: some(0.3, true),
      dropsBucketsWhole: some(filers === 1 || sharedStore ? 0.4 : 0, true),
    };
  };
  const source = {
    ...layout(random.pick([1, 1, 1, 2, 3])),
    replayLagMs: some(0.5, 20),
    recordsPerLogChunk: some(0.5, random.integer(1, 8)),
    gzipsLog: some(0.3, true),
  };
  const target = layout(random.pick([1, 1, 1, 2]));
  // A target's filers with stores of their own would not hear of the new parents from one another.
  if (target.filers! > 1 && !target.sharedStore) weights.renameIntoNewFolder = 0;
  const faultRate = random.pick([0, 0, 0.02, 0.1]);
  return {
    seed,
    ...place,
    source,
    target,
    options: {
      exclude: some(0.4, ['skip']),
      since: some(0.3, { atNs: 0n }),
      keepDeleted: some(0.1, true),
      directRead: some(0.2, false),
      concurrency: some(0.3, random.integer(1, 4)),
      chunkConcurrency: some(0.2, 1),
      maxBufferBytes: some(0.1, 64),
    },
    shards,
    latencyMs: random.pick([0, 2, 5, 20]),
    episodes: Array.from({ length: random.integer(1, 4) }, () => ({
      seed: random.integer(0, 1e9),
      before: steps(30),
      during: steps(random.pick([0, 25, 25])),
      rewind: random.chance(0.2),
      follow: random.chance(0.4),
      beside: some(0.3, random.pick(['rival', 'repair'] as const)),
      faultRate,
      killAt: some(0.4, random.integer(5, 120)),
      stopAfterMs: some(0.1, random.integer(0, 400)),
    })),
  };
}
