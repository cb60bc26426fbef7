import type { CheckpointRecord } from '../../src/checkpoint/record.js';
import { Entry, FuseAttributes } from '../../src/seaweed/generated/filer.js';
import { formatAddress } from '../../src/seaweed/endpoint.js';
import { isWithin, resolveUnder } from '../../src/support/paths.js';
import { pause } from '../../src/support/waiting.js';
import { History } from './history.js';
import { idOf } from './model/chunks.js';
import { ModelClient } from './model/client.js';
import { ModelCluster } from './model/cluster.js';
import type { ModelFiler } from './model/filer.js';
import { logFiles, purgeLog } from './model/log-files.js';
import { DIRECTORY_BIT } from './model/mutations.js';
import { Oracle } from './oracle.js';
import type { Mishap, Plan, Step } from './plan.js';
import { Dice } from './dice.js';
import { OPERATIONS, Workload } from './workload.js';

/** The two clusters of one plan, and all that happens to them apart from weedsync. */
export class World implements Record<Mishap, (random: Dice) => unknown> {
  readonly source: ModelCluster;
  readonly target: ModelCluster;
  readonly history: History;
  readonly oracle: Oracle;
  /** The last checkpoint of each shard. */
  readonly records = new Map<number, CheckpointRecord>();
  /** What happened, for the report of a failure. */
  readonly story: string[] = [];
  hasTargetLostLog = false;
  readonly #filersSeen = new Set<string>();
  readonly #startedAt = Date.now();

  constructor(
    readonly plan: Plan,
    /** The story tells of every request. */
    readonly detailed: boolean,
  ) {
    this.source = new ModelCluster('source', plan.source);
    this.target = new ModelCluster('target', plan.target);
    this.history = new History(
      plan.sourceRoot,
      (path) => !plan.options.exclude || !path.split('/').includes('skip'),
      plan.source.clockOffsetMs,
    );
    this.oracle = new Oracle(plan, this.history, this.target, this.records);

    const [filer] = this.source.filers;
    for (const area of new Set(plan.areas)) new Workload(filer, plan.areas, new Dice(plan.seed)).makeFolder(area);
    this.history.note(filer);
    if (plan.seed % 2 === 0) return;
    const client = new ModelClient(this.target.filers[0]);
    client.write(resolveUnder(plan.targetRoot, '/local/file'), 'only on the target');
    // These have no chunk to show whose they are.
    for (const [name, fileMode] of Object.entries({ empty: 0o644, folder: DIRECTORY_BIT + 0o755 }))
      client.put(
        resolveUnder(plan.targetRoot, `/local/${name}`),
        Entry.create({ attributes: FuseAttributes.create({ fileMode, mtime: 1 }) }),
      );
    for (const [path, seen] of this.oracle.picture) this.oracle.strangers.set(path, seen);
  }

  tell(text: string): void {
    // A lease's owner has a random mark, which no seed decides.
    const line = text.replaceAll(/pid \d+ \(\w+\)/g, 'a process');
    this.story.push(`${((Date.now() - this.#startedAt) / 1000).toFixed(3).padStart(9)} ${line}`);
  }

  async take({ does, seed }: Step): Promise<void> {
    const random = new Dice(seed);
    await pause(random.pick([0, 0, 1, 3, 10, 40]) * Math.max(1, this.plan.latencyMs / 2));
    if (!(does in Workload.prototype || does in OPERATIONS)) {
      // `--since` is the user's word that the log is whole, and within reach, when the job first runs.
      if (this.plan.options.since && does.endsWith('SourceFiler') && this.records.size < this.plan.shards) return;
      const detail = await this[does](random);
      return detail === false ? undefined : this.tell(`* ${does} ${detail ?? ''}`);
    }
    // Clients that wrote to one path through two stale stores would leave the source with no single truth.
    const filer = random.pick(this.source.running);
    filer.catchUp();
    const line = new Workload(filer, this.plan.areas, random)[does]();
    this.history.note(filer);
    if (line) this.tell(`* ${line}${this.source.filers.length > 1 ? ` through ${filer.address.host}` : ''}`);
  }

  /** Brings back every filer and every chunk that was lost. */
  heal(): void {
    this.startSourceFilers();
    for (const needle of this.source.volumes.needles.values()) needle.missingOn = undefined;
  }

  /** A job cannot know of a store, or of a peer, whose filer has been down whenever it looked. */
  knowsEveryStore(shard = 0): boolean {
    const known = this.records.get(shard)?.stores.map(({ signature }) => signature);
    return this.source.filers.every(
      ({ store, up, address }) =>
        known?.includes(store.signature) && (up || this.#filersSeen.has(`${shard} ${formatAddress(address)}`)),
    );
  }

  noteRecord(shard: number, record: CheckpointRecord): void {
    this.records.set(shard, record);
    for (const name of record.stores.flatMap(({ filers }) => filers)) this.#filersSeen.add(`${shard} ${name}`);
  }

  /** Until a job has seen that a filer has started, it may not be reading that filer's events. */
  knowsEveryStart({ stores }: CheckpointRecord): boolean {
    return this.source.filers.every(({ store, startedAtNs }) =>
      stores.some((known) => known.signature === store.signature && known.startedAtNs! >= startedAtNs),
    );
  }

  /** Files whose data is lost, and files that a folder with leftovers stands in the way of. */
  unmendable() {
    const { volumes } = this.source;
    const isLost = (chunk) => volumes.get(idOf(chunk))!.missingOn?.length === volumes.servers.length;
    const { keepDeleted } = this.plan.options;
    const left = keepDeleted ? this.history.everRemoved : this.history.removedUnlogged;
    const isBlocked = (path: string) => [...left].some((removed) => isWithin(removed, path) || isWithin(path, removed));
    return [...this.history.now]
      .filter(
        ([path, { entry }]) => volumes.expand(entry.chunks).some(isLost) || (!entry.isDirectory && isBlocked(path)),
      )
      .map(([path]) => ({ path: resolveUnder(this.plan.sourceRoot, path), kind: 'lost' as const, reason: '' }));
  }

  async wait(random: Dice) {
    await pause(random.pick([300, 2000, 6000, 70_000]));
    for (const filer of this.source.running) if (random.chance(0.5)) filer.flush();
  }

  flush(random: Dice) {
    const filer = random.pick(this.source.running);
    filer.flush();
    if (random.chance(0.5)) filer.evict();
    return filer.address.host;
  }

  vacuum() {
    this.source.volumes.vacuum();
    this.target.volumes.vacuum();
  }

  async restartSourceFiler(random: Dice) {
    const filer = random.pick(this.source.running);
    filer.flush();
    return this.#bounce(filer, random);
  }

  stopSourceFiler(random: Dice) {
    if (this.source.running.length < 2) return false;
    const filer = random.pick(this.source.running);
    filer.flush();
    this.#takeDown(filer);
    return filer.address.host;
  }

  crashSourceFiler(random: Dice) {
    const filer = random.pick(this.source.running);
    this.history.lose(filer.unflushed);
    return this.#bounce(filer, random);
  }

  startSourceFilers() {
    const stopped = this.source.filers.filter((filer) => !filer.up);
    for (const filer of stopped) filer.start();
    return stopped.length > 0 && '';
  }

  restartTargetFiler(random: Dice) {
    this.hasTargetLostLog = true;
    return this.#bounce(random.pick(this.target.running), random);
  }

  /** As the maintenance script does it, to files that are some minutes old. */
  async purgeLog(random: Dice) {
    for (const filer of this.source.running) filer.flush();
    const beforeNs = this.source.nowNs();
    await pause(180_000);
    for (const filer of this.source.running) {
      filer.evict();
      this.history.lose(purgeLog(filer, beforeNs));
    }
    if (random.chance(0.5)) this.source.volumes.vacuum();
  }

  /** A filer that streams its files skips such a chunk without a word, so only direct reads can notice. */
  loseLogChunk(random: Dice) {
    const file = random.pick(logFiles(random.pick(this.source.running)));
    if (!file || this.plan.options.directRead === false) return false;
    this.source.volumes.needles.delete(idOf(random.pick(file.reference.chunks)));
    this.history.lose(this.source.flushedEvents.get(file.path)!);
    return file.path;
  }

  loseReplica(random: Dice) {
    const { servers } = this.source.volumes;
    return servers.length > 1 && this.#hideChunk(random, [random.pick(servers)]);
  }

  loseData(random: Dice) {
    return this.#hideChunk(random, this.source.volumes.servers);
  }

  #hideChunk(random: Dice, servers: readonly string[]) {
    const chunk = random.pick([...this.history.now.values()].flatMap(({ entry }) => entry.chunks));
    if (!chunk) return false;
    this.source.volumes.get(chunk.fileId)!.missingOn = servers;
    return chunk.fileId;
  }

  /** The last filer of a shared store streams as a lone one, past its own events to the end of its peers' files. */
  #takeDown(filer: ModelFiler): void {
    filer.crash();
    const peers = this.source.running.filter(({ store }) => store === filer.store);
    if (peers.length === 1) this.history.lose(peers[0].unflushed);
  }

  async #bounce(filer: ModelFiler, random: Dice) {
    this.tell(`* ${filer.address.host} goes down`);
    this.#takeDown(filer);
    await pause(random.pick([10, 1000, 8000]));
    filer.start();
    return `${filer.address.host} is back`;
  }
}
