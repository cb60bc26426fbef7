// What a run reads of both clusters beside their logs: the roots, the target's rules and the source's clock.
import type { Entry } from '../../seaweed/generated/filer.js';
import { usesFastPath } from '../../support/fast-paths.js';
import { ahead, settleAll } from '../../support/waiting.js';
import type { Pair } from '../pair.js';
import { lookUpRoot } from '../roots.js';

export interface Roots {
  readonly sourceRoot: Entry | undefined;
  readonly targetRoot: Entry | undefined;
}

/** Gives the roots that were read ahead, unless they may be out of date. */
export type PrefetchedRoots = () => Promise<Roots | undefined>;

/** A start that takes longer has waited for something. */
const FRESH_MS = 1000;

/** One attempt. */
export async function look(pair: Pair, rediscovers: boolean): Promise<Roots> {
  const sides = [lookAtSource(pair, rediscovers), lookAtTarget(pair, rediscovers)];
  const [sourceRoot, targetRoot] = await settleAll(sides);
  return { sourceRoot, targetRoot };
}

/** Begins a run's first look before the record is read. Needs the lease, or its last owner could still write. */
export function prefetchRoots(pair: Pair): PrefetchedRoots {
  if (!usesFastPath('overlapped-start')) return () => Promise.resolve(undefined);
  const [beganAt, filer] = [performance.now(), pair.target.filer];
  // After a failure the caller looks again, and reports what fails then.
  const looking = look(pair, false).catch(() => undefined);
  return async () => {
    const roots = await looking;
    const isCurrent = performance.now() - beganAt < FRESH_MS && pair.target.filer === filer;
    return isCurrent && roots?.sourceRoot ? roots : undefined;
  };
}

async function lookAtSource({ source, clock }: Pair, rediscovers: boolean): Promise<Entry | undefined> {
  // Before the clock is read, so that a restart found here is dated no earlier than it happened.
  if (rediscovers) await source.rediscover();
  const [root] = await Promise.all([lookUpRoot(source), clock.read()]);
  return root;
}

async function lookAtTarget({ target, rules }: Pair, rediscovers: boolean): Promise<Entry | undefined> {
  const read = async (): Promise<Entry | undefined> => (await Promise.all([lookUpRoot(target), rules.load()]))[0];
  if (!rediscovers) return read();
  const { filer } = target;
  const root = ahead(read());
  await target.rediscover();
  // Another filer may have another store.
  return target.filer === filer ? root : read();
}
