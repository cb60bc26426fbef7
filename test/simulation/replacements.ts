// A cluster is wiped or restored from a snapshot, and the rig's knowledge follows.
import type { Dice } from './dice.js';
import type { ModelCluster } from './model/cluster.js';
import { emptySnapshot, restoreSnapshot, type Snapshot, takeSnapshot } from './model/disks.js';
import { Workload } from './workload.js';
import type { World } from './world.js';

/** No request and its answer span this. A key-value store has no conditions, so a save that did could not be stopped. */
const OUTAGES_MS = [15_000, 40_000];

export class Replacements {
  isSourceWiped = false;
  /** When the target was last replaced, and the moment that it went back to. */
  readonly ofTarget: { readonly at: number; readonly backTo: number }[] = [];
  #source: Snapshot | undefined;
  #target: { disks: Snapshot; at: number; undo: (() => void)[] } | undefined;

  constructor(private readonly world: World) {}

  snapshotSource(random: Dice): void {
    this.#source = this.#snapshot(this.world.source, random);
  }

  snapshotTarget(random: Dice): void {
    const undo = this.world.jobs.map((job) => {
      const stored = job.copyOfStored();
      return () => (job.stored = stored);
    });
    this.#target = { disks: this.#snapshot(this.world.target, random), at: Date.now(), undo };
  }

  async restoreSource(random: Dice) {
    const snapshot = this.#source;
    if (!snapshot) return false;
    return this.#replaceSource(snapshot, 'restored', random);
  }

  async wipeSource(random: Dice) {
    const { source, plan, history } = this.world;
    this.isSourceWiped = true;
    this.#source = undefined;
    this.world.rewindPoints.length = 0;
    await this.#replaceSource(emptySnapshot(source), 'wiped', random);
    // Without its root, a job only stops.
    if (plan.sourceRoot === '/' && random.chance(0.5)) return;
    for (const area of new Set(plan.areas)) new Workload(source.filers[0], plan.areas, random).makeFolder(area);
    history.note(source.filers[0]);
  }

  async restoreTarget(random: Dice) {
    if (!this.#target) return false;
    const { disks, at, undo } = this.#target;
    this.#target = undefined;
    for (const step of undo) step();
    this.world.hasTargetLostLog = true;
    return this.#replaceTarget(disks, at, random);
  }

  wipeTarget(random: Dice) {
    this.#target = undefined;
    for (const job of this.world.jobs) {
      job.stored = { records: new Map(), filersSeen: new Set() };
      job.oracle.strangers.clear();
    }
    return this.#replaceTarget(emptySnapshot(this.world.target), -Infinity, random);
  }

  #snapshot(cluster: ModelCluster, random: Dice): Snapshot {
    if (random.chance(0.7)) for (const filer of cluster.running) filer.flush();
    return takeSnapshot(cluster);
  }

  #replaceSource(snapshot: Snapshot, how: 'restored' | 'wiped', random: Dice) {
    const { source, history } = this.world;
    restoreSnapshot(source, snapshot, { keepsLaterChunks: random.chance(0.5) });
    history.noteReplacement(source.filers[0], how);
    return this.#restart(source, how, random);
  }

  /** The volumes keep what they have: no client could know that an upload has vanished just before its entry's write. */
  #replaceTarget(snapshot: Snapshot, backTo: number, random: Dice) {
    const { target, jobs, leaks } = this.world;
    restoreSnapshot(target, snapshot, { keepsLaterChunks: true });
    this.ofTarget.push({ at: Date.now(), backTo });
    for (const { oracle } of jobs) oracle.noteOutsideChange();
    leaks.forget();
    this.world.rewindPoints.length = 0;
    return this.#restart(target, Number.isFinite(backTo) ? 'restored' : 'wiped', random);
  }

  async #restart(cluster: ModelCluster, how: string, random: Dice) {
    this.world.hardships.add(`${cluster.name} ${how}`);
    this.world.tell(`* the ${cluster.name} goes down, and is ${how}`);
    await this.world.outlast(cluster, random.pick(OUTAGES_MS));
    for (const filer of cluster.filers) if (!filer.up) filer.start();
  }
}
