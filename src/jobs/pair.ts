import type { WriteContext } from '../apply/context.js';
import { Checkpoint } from '../checkpoint/checkpoint.js';
import { Lease } from '../checkpoint/lease.js';
import { type Services, type Storage, storageOfJob } from '../checkpoint/storage.js';
import { TargetForm } from '../compare/target-form.js';
import { rootOf, Scope, type Shard } from '../plan/scope.js';
import { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import type { ClusterClock } from '../seaweed/clock.js';
import type { Cluster } from '../seaweed/cluster.js';
import { PathRules } from '../seaweed/path-rules.js';
import { UsageError } from '../support/errors.js';
import { areNested } from '../support/paths.js';
import { childController, settleAll, settlesWithin } from '../support/waiting.js';
import { clockOf, createRetrier, reach } from './connect.js';
import type { JobContext, PairOptions } from './options.js';
import { recoderFor } from './recoding.js';
import { tellApart } from './tell-apart.js';

/** Both clusters, connected: all that any stage asks for. The retrier's signal is the job's stop. */
export interface Pair extends WriteContext {
  readonly storage: Storage;
  readonly targetClock: ClusterClock;
  readonly threads: number | undefined;
}

/** Both clusters, found, and nothing else read yet. */
export type Sides = Pick<Pair, 'source' | 'target' | 'storage' | 'retrier' | 'reporter' | 'progress'>;

type Options = PairOptions & {
  readonly follow?: boolean;
  readonly threads?: number;
  readonly canDoWithoutSource?: boolean;
  /** Called as soon as the target answers, though the source may never do so. */
  onTarget?(target: Cluster): void;
};

const LAST_CHECK_MS = 1000;

export function withPair<T>(options: Options, context: JobContext, work: (pair: Pair) => Promise<T>): Promise<T> {
  return withSides(options, context, async (sides) => {
    const clusters = [sides.source, sides.target];
    const reroutes = clusters.map(({ rerouted }) => rerouted);
    try {
      const result = await work(await pairOf(sides, options));
      // One more request to each filer reveals whether the last ones went to another store.
      await settlesWithin(LAST_CHECK_MS, Promise.allSettled(clusters.map(({ filer }) => filer.configuration())));
      return result;
    } finally {
      for (const rerouted of reroutes) rerouted.throwIfAborted();
    }
  });
}

/** Like `withPair`, for work that has reads of its own to make beside those of `pairOf`. */
export async function withSides<T>(
  options: Options,
  context: JobContext,
  work: (sides: Sides) => Promise<T>,
): Promise<T> {
  const ending = childController(context.stop);
  const retrier = createRetrier(options, { ...context, stop: ending.signal });
  const connecting = [
    reach('source', options.source, retrier, options.canDoWithoutSource),
    reach('target', options.target, retrier),
  ] as const;
  // One side's failure ends the wait for the other.
  for (const side of connecting) side.catch((error: unknown) => ending.abort(error));
  connecting[1].then(options.onTarget, () => {});
  try {
    await settleAll(connecting);
    const [source, target] = await Promise.all(connecting);
    await retrier.run('telling the two stores apart', () => tellApart(source, target));
    if (source.sharesStoreWith(target)) refuseOverlap(source.root, target.root);
    const storage = storageOfJob(source, target);
    return await work({ source, target, storage, retrier, reporter: context.reporter, progress: context.progress });
  } finally {
    ending.abort();
    ending.release();
    for (const side of await Promise.allSettled(connecting)) if (side.status === 'fulfilled') side.value.close();
  }
}

export async function pairOf(sides: Sides, options: Options): Promise<Pair> {
  const { source, target, retrier } = sides;
  // An encrypted replica keeps SSE-S3 keys as the source has them, since its host's master key must not open them.
  const openSse = options.encryptWith ? undefined : options.openSse;
  const [clock, targetClock, sse] = await Promise.all([
    clockOf(source, retrier),
    clockOf(target, retrier),
    retrier.run('reading the SSE-S3 keys', async () => openSse?.(source, target)),
  ]);
  const targetChunks = new ChunkReader(target, false);
  const scope = new Scope(rootOf(source), rootOf(target), options);
  const rules = new PathRules(targetChunks);
  const recoder = recoderFor(options, { source, target, targetChunks, scope, sse });
  return {
    ...sides,
    sourceChunks: new ChunkReader(source, true),
    clock,
    targetClock,
    targetChunks,
    rules,
    scope,
    form: new TargetForm({ target, scope, clock, rules, sse, recoder, ttlSeconds: options.ttlSeconds }),
    roundTripMs: Math.max(clock.roundTripMs, targetClock.roundTripMs),
    threads: options.threads,
  };
}

/** For two paths on one cluster. */
export function refuseOverlap(source: string, target: string): void {
  if (!areNested(source, target)) return;
  throw new UsageError(
    `source ${source} and target ${target} overlap on one cluster: choose a target path outside the source`,
  );
}

export function findCheckpoint({ retrier, storage }: Sides, shard: Shard | undefined): Promise<Checkpoint> {
  return retrier.run('reading the checkpoint', () => Checkpoint.find(storage, shard));
}

interface LeaseAccess extends Pick<Pair, 'retrier' | 'reporter'>, Partial<Pick<Pair, 'progress'>> {
  readonly storage: Services;
}

export function leaseOn(
  { storage, retrier, reporter, progress }: LeaseAccess,
  checkpoint: Checkpoint,
  beforeResuming?: () => Promise<void>,
): Lease {
  const onWait = (message: string): void => {
    reporter.info(message);
    if (progress) progress.phase = 'standing by';
  };
  return new Lease({
    ...storage,
    checkpoint,
    retrier,
    onWait,
    beforeResuming,
    onTrouble: (message) => progress?.setTrouble("the job's lease", message),
  });
}
