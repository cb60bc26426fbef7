// A seed becomes a plan for two clusters that clients both write to. It has the shape that `shrink` cuts down.
import type { Letter } from '../../../src/jobs/two-way/direction.js';
import type { SyncOptions } from '../../../src/jobs/options.js';
import { Dice } from '../dice.js';
import type { Layout } from '../model/cluster.js';
import type { Operation } from '../workload.js';

/** Named one by one, so that a change that the one-way workload gains does not shift every seed. */
const CHANGES = {
  write: 12,
  append: 3,
  patch: 3,
  setAttributes: 4,
  makeFolder: 3,
  symlink: 1,
  remove: 4,
  removeTree: 3,
  rename: 8,
  renameIntoNewFolder: 1,
  swap: 2,
  replaceAtomically: 2,
  changeType: 1,
  writeBelowFile: 0.5,
  link: 2,
  foldChunks: 1,
  dropBucket: 1,
} satisfies Partial<Record<Operation, number>>;

const MISHAPS = { wait: 5, flush: 3, vacuum: 3, restartFiler: 1 };

export type Mishap = keyof typeof MISHAPS;

export interface Step {
  readonly on: Letter;
  readonly does: Operation | Mishap;
  readonly seed: number;
}

export interface Episode {
  readonly seed: number;
  /** While no weedsync runs. */
  before: Step[];
  during: Step[];
  faultRate: number;
  /** The process dies at this request. */
  killAt: number | undefined;
  /** A signal comes after this long. */
  stopAfterMs: number | undefined;
}

export interface Plan {
  readonly seed: number;
  readonly roots: Record<Letter, string>;
  /** Where clients write, below each root. */
  readonly areas: readonly string[];
  /** A's layout. */
  source: Layout;
  /** B's layout. */
  target: Layout;
  options: Partial<SyncOptions> & {
    /** The filers take no conditional writes. */
    isOld?: boolean;
    /** Clients write before the first run has begun. */
    merges?: boolean;
    /** This side has no synced folder until the sync makes it. */
    rootlessSide?: Letter;
    /** In the first run, the direction from this side begins so much later, as when it waits for its lease. */
    lateStart?: { from: Letter; ms: number };
  };
  latencyMs: number;
  episodes: Episode[];
}

const PLACES = [
  { roots: { a: '/in', b: '/in' }, areas: ['/'] },
  { roots: { a: '/in', b: '/out/copy' }, areas: ['/'] },
  { roots: { a: '/buckets', b: '/buckets' }, areas: ['/one', '/two'] },
];

export function planFor(seed: number): Plan {
  const random = new Dice(`two-way ${seed}`);
  const some = <T>(probability: number, value: T) => (random.chance(probability) ? value : undefined);
  const someOf = (weights: Record<string, number>, share: number) =>
    Object.fromEntries(Object.entries(weights).filter(() => random.chance(share)));
  const weights = { ...someOf(CHANGES, 0.7), write: CHANGES.write, ...someOf(MISHAPS, 0.6) };
  const steps = (most: number) =>
    Array.from({ length: random.integer(0, most) }, () => ({
      on: random.pick(['a', 'b'] as const),
      does: random.weighted(weights) as Step['does'],
      seed: random.integer(0, 1e9),
    }));
  const layout = (): Layout => ({
    replicas: random.integer(1, 2),
    clockOffsetMs: some(0.15, random.pick([-3_600_000, 3_600_000])),
    listsBackwards: some(0.3, true),
    dropsBucketsWhole: some(0.4, true),
  });
  const faultRate = random.pick([0, 0, 0.02, 0.1]);
  const plan: Plan = {
    seed,
    ...random.pick(PLACES),
    source: layout(),
    target: layout(),
    options: { isOld: some(0.4, true), merges: some(0.25, true), concurrency: some(0.2, random.integer(1, 4)) },
    latencyMs: random.pick([0, 2, 5, 20]),
    episodes: Array.from({ length: random.integer(1, 3) }, () => ({
      seed: random.integer(0, 1e9),
      before: steps(20),
      during: steps(random.pick([0, 40, 40])),
      faultRate,
      killAt: some(0.4, random.integer(20, 400)),
      stopAfterMs: some(0.15, random.integer(0, 4000)),
    })),
  };
  if (!plan.options.merges) return plan;
  const side = () => random.pick(['a', 'b'] as const);
  plan.options.rootlessSide = some(plan.roots.a === '/buckets' ? 0 : 0.5, side());
  plan.options.lateStart = some(0.5, { from: side(), ms: random.pick([500, 3000, 10_000]) });
  return plan;
}
