import { ChunkReader } from '../chunks/chunk-reader.js';
import { PathRules } from '../copy/path-rules.js';
import { UsageError } from '../errors.js';
import { Scope } from '../scope/scope.js';
import type { ClusterClock } from '../seaweed/clock.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { SseTranslator } from '../security/sse-translator.js';
import { isWithin } from '../support/paths.js';
import type { Retrier } from '../support/retry.js';
import { childController, settleAll } from '../support/waiting.js';
import { connect, createRetrier, rootOf } from './connect.js';
import type { JobContext, PairOptions } from './options.js';

/** The source, as far as reading its log needs it. */
export interface Origin extends Pick<JobContext, 'reporter' | 'progress'> {
  readonly source: Cluster;
  readonly sourceChunks: ChunkReader;
  /** The source's. */
  readonly clock: ClusterClock;
  readonly scope: Scope;
  /** Its signal is the job's stop. */
  readonly retrier: Retrier;
}

/** Both clusters, connected. */
export interface Pair extends Origin {
  readonly target: Cluster;
  readonly targetChunks: ChunkReader;
  /** The longer of the two sides'. */
  readonly roundTripMs: number;
  /** Empty until loaded. */
  readonly rules: PathRules;
  readonly sse: SseTranslator | undefined;
}

/** Connects, runs `work`, and closes both clusters however it ends. */
export async function withPair<T>(
  options: PairOptions & { readonly follow?: boolean },
  context: JobContext,
  work: (pair: Pair) => Promise<T>,
): Promise<T> {
  const ending = childController(context.stop);
  const retrier = createRetrier(options, { ...context, stop: ending.signal });
  const connecting = [connect('source', options.source, retrier), connect('target', options.target, retrier)] as const;
  // One side's failure ends the wait for the other.
  for (const side of connecting) side.catch((error: unknown) => ending.abort(error));
  try {
    await settleAll(connecting);
    const [{ cluster: source, clock }, { cluster: target, clock: targetClock }] = await Promise.all(connecting);
    refuseOverlap(source, target);
    const targetChunks = new ChunkReader(target, false);
    return await work({
      source,
      target,
      clock,
      retrier,
      targetChunks,
      sourceChunks: new ChunkReader(source, true),
      scope: new Scope(rootOf(source), rootOf(target), options),
      roundTripMs: Math.max(clock.roundTripMs, targetClock.roundTripMs),
      rules: new PathRules(targetChunks),
      sse: await retrier.run('reading the SSE-S3 keys', async () => options.openSse?.(source, target)),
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

function refuseOverlap(source: Cluster, target: Cluster): void {
  if (!source.sharesStoreWith(target)) return;
  if (!isWithin(source.root, target.root) && !isWithin(target.root, source.root)) return;
  throw new UsageError(
    `source ${source.root} and target ${target.root} overlap on one cluster: choose a target path outside the source`,
  );
}
