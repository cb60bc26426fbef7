// Turns follow-ups back into changes. A removal always carries the evidence that it was listed with.
import type { WritePath } from '../../apply/write-path.js';
import { positionOf } from '../../checkpoint/record.js';
import { mendingChange } from '../../compare/mending-change.js';
import { PathComparer } from '../../compare/path-comparer.js';
import { type Change, doubted, refresh, removal } from '../../plan/change.js';
import { type Failure, foldersAbove } from '../../plan/follow-ups.js';
import { isLinked } from '../../seaweed/entry.js';
import { resolveUnder } from '../../support/paths.js';
import { NS_PER_SECOND } from '../../support/time.js';
import { lookUpBoth } from '../missed-deletes.js';
import type { SyncOptions } from '../options.js';
import type { Pair } from '../pair.js';
import type { JobState } from './job-state.js';
import type { Pruner } from './pruner.js';

export interface RunParts {
  readonly pair: Pair;
  readonly options: SyncOptions;
  readonly state: JobState;
  readonly writes: WritePath;
  readonly pruner: Pruner;
}

/** How far the log must have gone on before what is still inside a removed folder counts as the target's own. */
const FOLDER_PATIENCE_NS = 60n * NS_PER_SECOND;
/** How long a follower lists a file that nothing can mend, so that its monitoring sees it. */
const LISTED_FOR_MS = 3_600_000;
const origin = 'follow-up';

export class FollowUpRunner {
  /** Folders that the source removed, and that have something of the target's own in them. */
  foldersKept = 0;

  constructor(private readonly parts: RunParts) {}

  /** For a run that has reached its end. One path may be in another's way, so rounds go on while they get further. */
  async finish(): Promise<void> {
    const { pruner, state, writes } = this.parts;
    const { followUps } = state;
    const countOpen = (): number => followUps.count('failure') + followUps.count('waiting removal');
    const hasWork = countOpen() > 0;
    await pruner.review();
    for (let blocked = Infinity; countOpen() - followUps.dueRemovals().length < blocked;) {
      blocked = countOpen() - followUps.dueRemovals().length;
      await this.removeWaiting();
      await this.retryFailures();
      await writes.drain();
    }
    // A copy that is pruned may have been the last entry of a folder that waits, and that folder the last of a copy.
    for (let missed = Infinity; hasWork && state.missedDeletes < missed;) {
      missed = state.missedDeletes;
      await pruner.review();
      if (state.missedDeletes < missed) await this.removeWaiting();
    }
    await this.refreshLinks();
    await writes.drain();
  }

  async removeWaiting(): Promise<void> {
    const { state, writes } = this.parts;
    const { followUps, policy } = state;
    const due = followUps.dueRemovals();
    if (due.length === 0) return;
    const { stores, gaps, comparedAtNs = 0n } = state.update();
    const positionNs = positionOf(stores);
    const changes = due.map((waiting) => {
      const { path, isDirectory, evidence } = waiting;
      const change = removal(path, evidence, {
        isDirectory,
        origin,
        timeNs: isDirectory ? evidence.timeNs : undefined,
      });
      // The event that put the name to use again may have been lost in a gap.
      const mayBeStale = !isDirectory || gaps.length > 0 || evidence.timeNs <= comparedAtNs;
      return followUps.answering(waiting, mayBeStale && !policy.isPast ? doubted(change) : change);
    });
    await writes.applyAll(changes);
    if (state.walk) return;
    // A folder goes on waiting while a path below it may yet go.
    const unsettled = foldersAbove([...followUps.openRemovals(), ...followUps.list('missed delete')]);
    for (const { path, isDirectory, evidence } of due) {
      const isOld = isDirectory && evidence.timeNs + FOLDER_PATIENCE_NS < positionNs;
      if (!isOld || unsettled.has(path) || followUps.get('waiting removal', path)?.evidence !== evidence) continue;
      followUps.delete('waiting removal', path);
      this.foldersKept++;
    }
  }

  async retryFailures(): Promise<void> {
    const { pair, state, writes } = this.parts;
    const { followUps, policy, view } = state;
    const failures = followUps.list('failure');
    if (failures.length === 0) return;
    const paths = failures.flatMap(({ path, evidence }) => (evidence ? [] : path));
    const states = await view.statesAt(positionOf(state.update().stores), paths);
    const changeFor = ({ path, isDirectory, evidence }: Failure): Change | undefined => {
      const found = states.get(path);
      if (evidence) return removal(path, evidence, { isDirectory, origin });
      if (typeof found !== 'object') return undefined;
      const isInside = pair.scope.membership(path, found.isDirectory) === 'inside';
      return isInside ? mendingChange(path, found, undefined, { isNew: false, origin }) : refresh(path, { origin });
    };
    const changes = failures.flatMap((failure) => {
      const change = changeFor(failure);
      return change ? followUps.answering(failure, policy.isPast ? change : doubted(change)) : [];
    });
    await writes.applyAll(changes);
    await this.#giveUp(failures.filter(({ path }) => states.get(path) === 'absent' && !this.#staysListed(path)));
  }

  /** Finds what was written to a hard link through a name that the job does not see. A past state cannot ask. */
  async refreshLinks(): Promise<void> {
    const { pair, options, state, writes } = this.parts;
    const { followUps, policy } = state;
    if (policy.isPast || followUps.count('linked name') === 0) return;
    const comparer = new PathComparer(pair, options);
    const names = followUps.list('linked name').map(({ path }) => path);
    const changes = (await lookUpBoth(pair, names)).flatMap(({ path, source, target }) => {
      const isLink = source && isLinked(source) && pair.scope.membership(path, source.isDirectory) === 'inside';
      if (!isLink) followUps.delete('linked name', path);
      // A name that the target lacks or has as another file is the log's to write.
      if (!isLink || !target || !isLinked(target) || comparer.isPlainlyRight({ path, source, target })) return [];
      return doubted(mendingChange(path, source, target, { origin }));
    });
    await writes.applyAll(changes);
  }

  /**
   * The source lacks these paths, and no event says why: its store may have been wiped. What the target has of them, at
   * the path or under an old name, may be the last copy. So it stays, and is named as a missed delete.
   */
  async #giveUp(failures: readonly Failure[]): Promise<void> {
    const { pair, options, state, pruner } = this.parts;
    const { followUps, policy } = state;
    // Both ways, the other direction may have removed the path. Its old names then become due, and are judged as usual.
    const oldNamesOf = (path: string): string[] =>
      options.targetIsNewer ? [] : followUps.oldNamesOf(path).map((name) => name.path);
    await pruner.addSuspects(failures.flatMap(({ path }) => [path, ...oldNamesOf(path)]));
    for (const { path } of failures.filter((failure) => followUps.get('failure', failure.path) === failure)) {
      for (const name of oldNamesOf(path)) followUps.delete('waiting removal', name);
      followUps.delete('failure', path);
      if (policy.keepsDeleted)
        pair.reporter.warn(
          `giving up on ${resolveUnder(pair.source.root, path)}: the source deleted it before it was copied`,
        );
    }
  }

  /** No retry can bring a file whose data is gone. The run that finds this out names it, and the next lets it go. */
  #staysListed(path: string): boolean {
    const { options, state } = this.parts;
    const goneAt = state.followUps.get('failure', path)?.goneAt;
    return goneAt !== undefined && (!options.follow || performance.now() - goneAt < LISTED_FOR_MS);
  }
}
