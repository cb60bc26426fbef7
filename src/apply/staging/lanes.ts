// Takes each lane's batches through stage and journal, and only then lets their changes commit. All batches stage at
// once. They are journalled in their lane's order, so one that is slow holds back its own lane and no other.
import type { JournalBatch } from '../../checkpoint/journal/format.js';
import type { Journal } from '../../checkpoint/journal/journal.js';
import type { Batch } from '../../plan/batch.js';
import type { Change } from '../../plan/change.js';
import { Scheduler } from '../../plan/scheduler.js';
import { later } from '../../support/time.js';
import { Condition } from '../../support/waiting.js';
import type { Staged, Stager } from './stager.js';
import { Unbatched } from './unbatched.js';

export interface ReadBatch extends Omit<Batch, 'next'> {
  /** Every event of the lane up to here is in this batch, or in an earlier one. */
  readonly readNs: bigint;
}

export interface LanesParts {
  readonly journal: Pick<Journal, 'add' | 'close'>;
  readonly stager: Pick<Stager, 'itemsOf' | 'settle' | 'abandon'>;
  /** Gives undefined if it fails, and must not reject. */
  stage(change: Change, isLogAlone: boolean): Promise<Staged | undefined>;
  /** How many changes may be staged at once. */
  limit(): number;
  /** Whether many commits are ready, and only wait for a place. */
  isBackedUp(): boolean;
  /** Gives the change its place among the commits. It starts once the function that this gives is called. */
  reserve(change: Change): () => void;
  /** Resolves when the change's commit has ended, or the run stops. */
  ended(change: Change): Promise<void>;
  /** Whether the change may take a bucket's volumes with it. */
  removesBucket(change: Change): boolean;
  onFailure(error: unknown): void;
}

/** A change from its submission to the end of its commit. */
export interface Member {
  readonly batch: OpenBatch;
  readonly open: () => void;
  /** Its staging waits for this. */
  readonly after: Promise<void> | undefined;
  /** Unset until it is staged, and again once it has ended or is not to be committed. */
  staged: Staged | undefined;
}

interface OpenBatch extends ReadBatch {
  readonly of: Lane;
  readonly members: Member[];
  readonly isLogAlone: boolean;
  toStage: number;
  toCommit: number;
  journalled: JournalBatch | undefined;
  isAbandoned: boolean;
}

interface Lane {
  /** Staged, and waiting for a later batch to replace a version that the source no longer has. */
  readonly joined: OpenBatch[];
  /** The paths of those versions, each with the time by which the source had replaced it. */
  readonly lacking: Map<string, bigint>;
  lackingSince: number;
  readonly staging: OpenBatch[];
  readonly committing: OpenBatch[];
  /** How many changes those have. */
  committingChanges: number;
  /** A change has failed, and nothing after it may land. */
  isBroken: boolean;
}

/** A change that waits amid its staging, as for a writable volume, takes several times the memory of one that is due. */
const MOST_ASIDE = 8192;
/** Of one lane. All that has waited behind a large file would otherwise make one writing of the journal. */
const MOST_COMMITTING = 8192;

export class Lanes {
  readonly scheduler: Scheduler;
  readonly #lanes = new Map<string, Lane>();
  readonly #members = new Map<Change, Member>();
  /** Each stands in the order of staging for the removal of a bucket, and lasts until that is committed. */
  readonly #barriers = new Map<Change, Change>();
  readonly #unbatched = new Unbatched();
  /** What the scheduler has yet to get, in order. */
  readonly #due: (readonly Change[])[] = [];
  readonly #changed = new Condition();
  /** Changes that are journalled, or about to be, and whose commit has not ended. */
  #committing = 0;
  #isFeeding = false;
  #isStopped = false;

  constructor(private readonly parts: LanesParts) {
    this.scheduler = new Scheduler({
      apply: (change) => this.#stage(change),
      limit: parts.limit,
      mostAside: MOST_ASIDE,
      onFree: () => this.feed(),
    });
  }

  /** About how many changes wait only for their turn to be staged. */
  get queued(): number {
    return this.isClogged ? 0 : this.scheduler.queued + (this.#due[0]?.length ?? 0) * this.#due.length;
  }

  get isClogged(): boolean {
    return this.scheduler.isClogged;
  }

  /** How many changes have yet to end. */
  get size(): number {
    return this.#members.size;
  }

  add(read: ReadBatch, isLogAlone: boolean): void {
    const { length } = read.changes;
    const lane = this.#laneOf(read.lane);
    const batch: OpenBatch = {
      ...read,
      of: lane,
      members: [],
      isLogAlone,
      toStage: length,
      toCommit: length,
      journalled: undefined,
      isAbandoned: false,
    };
    for (const change of batch.changes) {
      const after = this.#unbatched.before(change);
      const member = { batch, open: this.parts.reserve(change), after, staged: undefined };
      batch.members.push(member);
      this.#members.set(change, member);
    }
    if (lane.isBroken) return this.#abandon(batch);
    lane.staging.push(batch);
    this.#due.push(batch.changes);
    for (const change of batch.changes) this.#addBarrier(change);
    this.feed();
  }

  /** For a change that goes straight to its commit. */
  addUnbatched(change: Change): void {
    this.#unbatched.add(change);
    this.#addBarrier(change);
  }

  endUnbatched(change: Change): void {
    this.#unbatched.end(change);
  }

  /** Hands on as much as can be staged at once. What is staged long before its commit only costs the collector. */
  feed(): void {
    const { limit, isBackedUp } = this.parts;
    // A change that steps aside at once calls back, and a later batch must not overtake the rest of its own.
    if (this.#isFeeding) return;
    this.#isFeeding = true;
    while (this.#due.length > 0 && this.scheduler.running < limit() && !isBackedUp() && !this.isClogged)
      for (const change of this.#due.shift() as readonly Change[]) this.scheduler.submit(change);
    this.#isFeeding = false;
  }

  /** Undefined for a change that is in no batch. */
  memberOf(change: Change): Member | undefined {
    return this.#members.get(change);
  }

  /** For the end of a member's turn among the commits. A batch that is not done in full stays in the journal. */
  end(change: Change, member: Member, isDone: boolean): void {
    const { batch, staged } = member;
    // A member has long been in V8's old generation, where it would keep all of this alive even after its own end.
    member.staged = undefined;
    const lane = batch.of;
    this.#members.delete(change);
    if (!staged) return;
    this.parts.stager.settle(staged);
    if (--this.#committing === 0) this.#changed.notifyAll();
    this.feed();
    if (!isDone) return this.#break(lane);
    batch.toCommit--;
    while (lane.committing[0]?.toCommit === 0) {
      const { journalled, members } = lane.committing.shift() as OpenBatch;
      this.parts.journal.close(journalled as JournalBatch);
      lane.committingChanges -= members.length;
      this.#advance(lane);
    }
    if (lane.committing.length + lane.staging.length + lane.joined.length === 0 && !lane.isBroken)
      this.#lanes.delete(batch.lane);
  }

  /** Lets batches that have been joined for this long go on without the event that they wait for. */
  giveUpJoins(afterMs: number): void {
    // A commit that staging waits for may itself wait for a joined batch.
    const awaitsCommit = this.#barriers.size > 0 || this.#unbatched.isAwaited;
    for (const lane of this.#lanes.values()) {
      const mayYetCome = lane.staging.length > 0 && !awaitsCommit;
      if (lane.joined.length > 0 && !mayYetCome && performance.now() - lane.lackingSince >= afterMs)
        this.#journal(lane);
    }
  }

  /** Stages no more. Waits for the changes that are being staged, and then for the commit of all that is journalled. */
  async finish(): Promise<void> {
    this.#isStopped = true;
    this.scheduler.stop();
    this.#unbatched.endAll();
    await this.scheduler.drained();
    this.abandonRest();
    while (this.#committing > 0) await this.#changed.wait();
  }

  abandonRest(): void {
    for (const lane of this.#lanes.values()) this.#break(lane);
  }

  #laneOf(name: string): Lane {
    let lane = this.#lanes.get(name);
    if (!lane) {
      lane = {
        joined: [],
        lacking: new Map(),
        lackingSince: 0,
        staging: [],
        committing: [],
        committingChanges: 0,
        isBroken: false,
      };
      this.#lanes.set(name, lane);
    }
    return lane;
  }

  /** What is staged for a bucket before its removal is committed would go with its volumes. */
  #addBarrier(change: Change): void {
    if (!this.parts.removesBucket(change)) return;
    const barrier = { ...change, origin: 'log' } as const;
    this.#barriers.set(barrier, change);
    this.#due.push([barrier]);
    this.feed();
  }

  async #stage(change: Change): Promise<void> {
    const removal = this.#barriers.get(change);
    if (removal) {
      await this.scheduler.stepAside(change, this.parts.ended(removal));
      return void this.#barriers.delete(change);
    }
    const member = this.#members.get(change);
    if (member?.after) await this.scheduler.stepAside(change, member.after);
    if (!member || member.batch.isAbandoned || this.#isStopped) return;
    const { batch } = member;
    const lane = batch.of;
    const staged = await this.parts.stage(change, batch.isLogAlone);
    if (batch.isAbandoned) return staged && this.parts.stager.abandon(staged);
    if (!staged) return this.#break(lane, batch);
    member.staged = staged;
    if (--batch.toStage === 0) this.#advance(lane);
  }

  #advance(lane: Lane): void {
    const { staging, joined, lacking } = lane;
    while (staging[0]?.toStage === 0 && lane.committingChanges < MOST_COMMITTING) {
      const batch = staging.shift() as OpenBatch;
      if (joined.push(batch) === 1) lane.lackingSince = performance.now();
      for (const { task, aheadNs } of stagedOf(batch)) {
        const { path, movedFrom } = task.change;
        if (lacking.size > 0) for (const each of [path, movedFrom ?? path]) lacking.delete(each);
        if (task.lacksVersion && aheadNs !== undefined) lacking.set(path, aheadNs);
      }
      if (lacking.size === 0 || batch.changes.some(this.parts.removesBucket)) this.#journal(lane);
    }
  }

  #journal(lane: Lane): void {
    const { journal, stager, onFailure } = this.parts;
    const batches = lane.joined.splice(0);
    const lackingNs = [...lane.lacking.values()].reduce(later, 0n);
    lane.lacking.clear();
    const journalled = batches.map((batch) => {
      const staged = stagedOf(batch);
      let aheadNs = later(batch.latestNs, lackingNs);
      for (const each of staged) {
        each.task.copy.handToJournal();
        if (each.aheadNs !== undefined && !each.task.lacksVersion) aheadNs = later(aheadNs, each.aheadNs);
      }
      this.#committing += staged.length;
      lane.committing.push(batch);
      lane.committingChanges += staged.length;
      const items = staged.flatMap((each) => stager.itemsOf(each));
      return (batch.journalled = { lane: batch.lane, journalledNs: batch.readNs, aheadNs, items });
    });
    journal.add(journalled).then(
      () => {
        for (const { items } of journalled) items.length = 0;
        for (const { members } of batches) for (const { open } of members) open();
      },
      (error: unknown) => {
        onFailure(error);
        for (const batch of batches) this.#committing -= batch.members.length;
        for (const batch of batches) this.#abandon(batch);
        this.#changed.notifyAll();
      },
    );
  }

  /** Abandons what the lane has not journalled, or only the batches from `first` on. */
  #break(lane: Lane, first?: OpenBatch): void {
    const index = first ? lane.staging.indexOf(first) : 0;
    lane.isBroken = true;
    for (const batch of [...(index === 0 ? lane.joined.splice(0) : []), ...lane.staging.splice(index)])
      this.#abandon(batch);
  }

  #abandon(batch: OpenBatch): void {
    batch.isAbandoned = true;
    for (const member of batch.members) {
      if (member.staged) this.parts.stager.abandon(member.staged);
      member.staged = undefined;
      member.open();
    }
  }
}

function stagedOf({ members }: OpenBatch): Staged[] {
  return members.map(({ staged }) => staged as Staged);
}
