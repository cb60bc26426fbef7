// Commits what an earlier run has journalled. It needs no source and no key, so `promote` does it as the next run does.
import pLimit from 'p-limit';
import type { JournalBatch } from '../../checkpoint/journal/format.js';
import type { FollowUps } from '../../plan/follow-ups.js';
import { childController, settleAll } from '../../support/waiting.js';
import type { TargetContext, WriteSettings } from '../context.js';
import { openStoredTree } from '../stored-tree.js';
import type { KeepingRules } from '../keeping/keeping-tree.js';
import { LaneReplay, type ReplayParts } from './lane-replay.js';
import { netStateOf } from './net-state.js';
import { StateWriter } from './state-writer.js';

export interface ReplayOptions {
  readonly settings: WriteSettings;
  readonly keeping: KeepingRules | undefined;
  readonly isSharded: boolean;
  /** Gets the paths that could not be given their state. */
  readonly followUps: FollowUps;
  readonly onGap?: (reason: string) => void;
  /** Throws if this process may not write now. */
  permit(): void;
}

export interface Replayed {
  /** By lane, the paths whose staged data the target has lost. Such a lane is left as it was. */
  readonly lost: ReadonlyMap<string, readonly { readonly path: string; readonly isDirectory: boolean }[]>;
  /** The ids of staged chunks that no entry needs. */
  readonly unused: readonly string[];
}

const LANES_AT_ONCE = 8;

export async function replay(
  context: TargetContext,
  batches: readonly JournalBatch[],
  options: ReplayOptions,
): Promise<Replayed> {
  const { settings, keeping, isSharded, followUps, onGap, permit } = options;
  const { retrier, rules, target } = context;
  const lost = new Map<string, Awaited<ReturnType<LaneReplay['survey']>>>();
  const unused: string[] = [];
  if (batches.length === 0) return { lost, unused };
  await retrier.run("reading the target's filer.conf", () => rules.load());
  const halt = childController(target.rerouted, retrier.signal);
  const stored = openStoredTree(context, settings, {
    keeping,
    retrier,
    halt: halt.signal,
    isRepair: false,
    permit,
    running: () => 1,
  });
  const writer = new StateWriter(context, stored.tree, { isSharded, dryRun: settings.dryRun === true });
  const parts: ReplayParts = { context, writer, followUps, onGap, during: stored.during };
  const finishLane = async (name: string): Promise<void> => {
    const lane = new LaneReplay(parts, netStateOf(batches.filter((batch) => batch.lane === name)));
    const missing = await lane.survey();
    if (missing.length > 0) return void lost.set(name, missing);
    await lane.apply();
    // A replaced entry may have been committed, and then moved into the backup folder with its chunks.
    if (!keeping) for (const id of lane.unusedIds()) unused.push(id);
  };
  try {
    const limit = pLimit(LANES_AT_ONCE);
    await settleAll([...new Set(batches.map(({ lane }) => lane))].map((name) => limit(finishLane, name)));
    await stored.finishDiscards();
  } finally {
    halt.release();
  }
  return { lost, unused };
}
