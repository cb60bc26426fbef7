import type { WriteContext } from '../apply/context.js';
import { Checkpoint } from '../checkpoint/checkpoint.js';
import { Keys } from '../checkpoint/keys.js';
import { Lease } from '../checkpoint/lease.js';
import { type Storage, storageOn } from '../checkpoint/storage.js';
import { TargetForm } from '../compare/target-form.js';
import { rootOf, Scope, type Shard } from '../plan/scope.js';
import { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import type { ClusterClock } from '../seaweed/clock.js';
import { tagsOfCopies } from '../seaweed/disk-copies.js';
import { PathRules } from '../seaweed/path-rules.js';
import { UsageError } from '../support/errors.js';
import { isWithin } from '../support/paths.js';
import { childController, settleAll } from '../support/waiting.js';
import { connect, createRetrier } from './connect.js';
import type { JobContext, PairOptions } from './options.js';
import { recoderFor } from './recoding.js';

/** Both clusters, connected: all that any stage asks for. Its retrier's signal is the job's stop. */
export interface Pair extends WriteContext {
  readonly storage: Storage;
  readonly targetClock: ClusterClock;
  readonly threads: number | undefined;
}

/** Connects, runs `work`, and closes both clusters however it ends. */
export async function withPair<T>(
  options: PairOptions & {
    readonly follow?: boolean;
    readonly threads?: number;
    readonly canDoWithoutSource?: boolean;
  },
  context: JobContext,
  work: (pair: Pair) => Promise<T>,
): Promise<T> {
  const ending = childController(context.stop);
  const retrier = createRetrier(options, { ...context, stop: ending.signal });
  const connecting = [
    connect('source', options.source, retrier, options.canDoWithoutSource),
    connect('target', options.target, retrier),
  ] as const;
  // One side's failure ends the wait for the other.
  for (const side of connecting) side.catch((error: unknown) => ending.abort(error));
  try {
    await settleAll(connecting);
    const [{ cluster: source, clock }, { cluster: target, clock: targetClock }] = await Promise.all(connecting);
    const tags = await retrier.run('telling the two stores apart', () => tagsOfCopies(source, target));
    [source.copyTag, target.copyTag] = [tags?.source, tags?.target];
    if (source.sharesStoreWith(target)) refuseOverlap(source.root, target.root);
    const targetChunks = new ChunkReader(target, false);
    const scope = new Scope(rootOf(source), rootOf(target), options);
    const rules = new PathRules(targetChunks);
    // An encrypted replica keeps SSE-S3 keys as the source has them, since its host's master key must not open them.
    const openSse = options.encryptWith ? undefined : options.openSse;
    const sse = await retrier.run('reading the SSE-S3 keys', async () => openSse?.(source, target));
    const recoder = recoderFor(options, { source, target, targetChunks, scope, sse });
    return await work({
      source,
      sourceChunks: new ChunkReader(source, true),
      clock,
      targetClock,
      target,
      targetChunks,
      rules,
      scope,
      form: new TargetForm({ target, scope, clock, rules, sse, recoder, ttlSeconds: options.ttlSeconds }),
      storage: storageOn(target, new Keys(source, target.root)),
      roundTripMs: Math.max(clock.roundTripMs, targetClock.roundTripMs),
      threads: options.threads,
      retrier,
      reporter: context.reporter,
      progress: context.progress,
    });
  } finally {
    ending.abort();
    ending.release();
    for (const side of await Promise.allSettled(connecting))
      if (side.status === 'fulfilled') side.value.cluster.close();
  }
}

/** For two paths on one cluster. */
export function refuseOverlap(source: string, target: string): void {
  if (!isWithin(source, target) && !isWithin(target, source)) return;
  throw new UsageError(
    `source ${source} and target ${target} overlap on one cluster: choose a target path outside the source`,
  );
}

export function findCheckpoint({ retrier, storage }: Pair, shard: Shard | undefined): Promise<Checkpoint> {
  return retrier.run('reading the checkpoint', () => Checkpoint.find(storage, shard));
}

export function leaseOn({ storage, retrier, reporter, progress }: Pair, checkpoint: Checkpoint): Lease {
  const onWait = (message: string): void => {
    reporter.info(message);
    progress.phase = 'standing by';
  };
  return new Lease({
    ...storage,
    checkpoint,
    retrier,
    onWait,
    onTrouble: (message) => progress.setTrouble("the job's lease", message),
  });
}
