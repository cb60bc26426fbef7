import { Entry, FuseAttributes } from '../../src/seaweed/generated/filer.js';
import { isWithin, relativeTo, resolveUnder } from '../../src/support/paths.js';
import { pause } from '../../src/support/waiting.js';
import { History } from './history.js';
import { Job } from './job.js';
import { JournalPages } from './journal-pages.js';
import { Leaks } from './leaks.js';
import { idOf } from './model/chunks.js';
import { ModelClient } from './model/client.js';
import { ModelCluster } from './model/cluster.js';
import type { ModelFiler } from './model/filer.js';
import { logFiles, type LoggedEvent, purgeLog } from './model/log-files.js';
import { DIRECTORY_BIT } from './model/mutations.js';
import { FILER_CONF, filerConf, readOnlyPrefixes } from './model/rules.js';
import type { Mishap, Plan, Step } from './plan.js';
import { Replacements } from './replacements.js';
import type { Lifeline } from './rough-network.js';
import { Scope } from './scope.js';
import { readRecord, valuesOn } from './stored-record.js';
import { Waits } from './waits.js';
import { Dice } from './dice.js';
import { OPERATIONS, Workload } from './workload.js';

/** No copy is in doubt after these, unless its record says so. */
const HARMLESS = [
  'wait',
  'flush',
  'restartSourceFiler',
  'loseSource',
  'startSourceFilers',
  'restartTargetFiler',
  'loseReplica',
  'snapshotSource',
  'snapshotTarget',
];

/** The two clusters of one plan, and all that happens to them apart from weedsync. */
export class World implements Record<Mishap, (random: Dice, ...args: string[]) => unknown> {
  readonly source: ModelCluster;
  readonly target: ModelCluster;
  readonly history: History;
  /** The plan's own job comes first. */
  readonly jobs: Job[];
  readonly leaks: Leaks;
  readonly pages: JournalPages;
  readonly replacements = new Replacements(this);
  /** The target's key-value stores after each save. */
  readonly rewindPoints: Map<string, Uint8Array>[][] = [];
  /** What happened, for the report of a failure. */
  readonly story: string[] = [];
  /** What has come to pass so far, for the one-line report. */
  readonly hardships = new Set<string>();
  hasTargetLostLog = false;
  /** The prefixes of every rule that the target has had. */
  readonly everReadOnly = new Set<string>();
  /** Called when the whole source has been down for long, just before it is back. */
  onLongOutage: (sinceAt: number) => void = () => {};
  /** Ends the upsets that last until `heal`. */
  readonly #lastingUpsets: (() => void)[] = [];
  readonly #readers: Lifeline[] = [];
  /** When a process last ended. */
  #lastReadNs = 0n;
  #processes = 0;
  readonly #startedAt = Date.now();

  constructor(
    readonly plan: Plan,
    /** The story tells of every request. */
    readonly detailed: boolean,
  ) {
    this.source = new ModelCluster('source', plan.source);
    this.target = new ModelCluster('target', plan.target);
    this.history = new History(plan.sourceRoot, new Scope(plan).takes, plan.source.clockOffsetMs);
    // Only the filer can deliver a shared log's newest file, so what is appended after a lost chunk is lost with it.
    this.source.onSkipped = (events) => this.history.lose(events);
    const options = { ...plan.options, backupFolder: undefined };
    const neighbours = plan.neighbourRoot ? [{ ...plan, targetRoot: plan.neighbourRoot, options, shards: 1 }] : [];
    this.jobs = [plan, ...neighbours].map((its) => new Job(its, this.history, this.source, this.target));
    this.leaks = new Leaks(this.target);
    this.pages = new JournalPages(this.target, plan.latencyMs);
    if (plan.options.include) this.hardships.add('--include');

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
    const { oracle } = this.jobs[0];
    for (const [path, seen] of oracle.picture) oracle.strangers.set(path, seen);
  }

  get isTargetReadOnly(): boolean {
    return readOnlyPrefixes(this.target.filers[0].store).length > 0;
  }

  nameProcess(command: string): string {
    return `${command}${++this.#processes}`;
  }

  noteReader(life: Lifeline): void {
    this.#readers.push(life);
    void life.death.then(() => (this.#lastReadNs = this.source.nowNs()));
  }

  /** A job that loses its checkpoint makes a first copy, which is no replay. */
  noteRewindPoint(): void {
    if (this.jobs.every((job) => job.hasEveryRecord))
      this.rewindPoints.push(this.target.filers.map(({ store }) => new Map(store.values)));
  }

  changeShards(count: number): void {
    if (count === this.jobs[0].shards) return;
    this.hardships.add('shards changed');
    this.rewindPoints.length = 0;
    this.noteVoidedJournals();
    this.jobs[0].shards = count;
  }

  /** For what may leave a copy in doubt. Gives the function to call when it is over. */
  upset(): () => void {
    const ends = this.jobs.map(({ calm }) => calm.upset());
    return () => ends.forEach((end) => end());
  }

  /** A journal that no longer fits its position is not finished, and the data of its batches stays. */
  noteVoidedJournals(): void {
    this.upset()();
    this.leaks.excuse(this.pages.chunksOf(() => true, { andListed: false }));
  }

  /** Waits for the end of an outage that has just begun. */
  async outlast(cluster: ModelCluster, ms: number): Promise<void> {
    const sinceAt = Date.now();
    await pause(ms);
    // A few requests take a hundred times the latency each way.
    const isLong = ms >= 5000 + 500 * this.plan.latencyMs;
    if (cluster !== this.source || cluster.running.length > 0 || !isLong) return;
    this.onLongOutage(sinceAt);
  }

  tell(text: string): void {
    // A lease's owner has a random mark, which no seed decides.
    const line = text.replaceAll(/pid \d+ \(\w+\)/g, 'a process');
    this.story.push(`${((Date.now() - this.#startedAt) / 1000).toFixed(3).padStart(9)} ${line}`);
  }

  async take({ does, seed, args = [] }: Step): Promise<void> {
    const random = new Dice(seed);
    await pause(random.pick([0, 0, 1, 3, 10, 40]) * Math.max(1, this.plan.latencyMs / 2));
    if (does in Waits.prototype) return new Waits(this)[does](...args);
    if (!(does in Workload.prototype || does in OPERATIONS)) {
      // `--since` is the user's word that the log is whole, and within reach, when the job first runs.
      const isNew = !this.jobs.every((job) => job.hasEveryRecord);
      if (this.plan.options.since && /SourceFiler$|^loseSource$/.test(does) && isNew) return;
      const endUpset = HARMLESS.includes(does) ? undefined : this.upset();
      const detail = await (does in this ? this : this.replacements)[does](random, ...args);
      endUpset?.();
      return detail === false ? undefined : this.tell(`* ${does} ${detail ?? ''}`);
    }
    if (this.source.running.length === 0) return;
    // Clients that wrote to one path through two stale stores would leave the source with no single truth.
    const filer = random.pick(this.source.running);
    filer.catchUp();
    const line = new Workload(filer, this.plan.areas, random)[does](...args);
    this.history.note(filer);
    if (line) this.tell(`* ${line}${this.source.filers.length > 1 ? ` through ${filer.address.host}` : ''}`);
  }

  /** Brings back every filer and every chunk that was lost, and lifts every rule. */
  heal(): void {
    this.allowWrites();
    this.startSourceFilers();
    for (const needle of this.source.volumes.needles.values()) needle.missingOn = undefined;
    for (const end of this.#lastingUpsets.splice(0)) end();
  }

  /** Files whose data is lost, and files that a folder with leftovers stands in the way of. */
  unmendable() {
    const { volumes } = this.source;
    const isLost = (chunk) => volumes.get(idOf(chunk))?.missingOn?.length === volumes.servers.length;
    const { keepDeleted } = this.plan.options;
    const left = keepDeleted ? this.history.everRemoved : this.history.removedUnlogged;
    const isBlocked = (path: string) => [...left].some((removed) => isWithin(removed, path) || isWithin(path, removed));
    return [...this.history.now]
      .filter(
        ([path, { entry }]) => volumes.expand(entry.chunks).some(isLost) || (!entry.isDirectory && isBlocked(path)),
      )
      .map(([path]) => ({ path: resolveUnder(this.plan.sourceRoot, path), kind: 'lost' as const, reason: '' }));
  }

  /** As a quota does it for a bucket, or an operator for a folder or for names that start alike. */
  forbidWrites(random: Dice, prefix = this.#somePrefix(random)) {
    this.#setRules([...readOnlyPrefixes(this.target.filers[0].store), prefix]);
    this.everReadOnly.add(prefix);
    this.#lastingUpsets.push(this.upset());
    this.hardships.add('read-only');
    return prefix;
  }

  allowWrites() {
    if (!this.isTargetReadOnly) return false;
    this.#setRules([]);
    return '';
  }

  /** As a runner does that could not reach the source store under whose key the record lies. */
  leaseOtherKeys() {
    const lease = { owner: 'a rival', token: 'token', expiresAt: Date.now() + 20_000 };
    for (const [key, value] of valuesOn(this.target, /^weedsync\.job\.\w+$/))
      if (!readRecord(value, '/')) this.target.leases.set(key, lease);
  }

  writeOnTarget(_random: Dice, path: string) {
    const { oracle, plan } = this.jobs[0];
    const relative = relativeTo(plan.targetRoot, path);
    new ModelClient(this.target.filers[0]).write(path, 'only on the target');
    oracle.strangers.set(relative, oracle.picture.get(relative)!);
    oracle.noteOutsideChange();
    return path;
  }

  async wait(random: Dice, ms?: string) {
    await pause(Number(ms ?? random.pick([300, 2000, 6000, 70_000])));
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

  /** Every filer stops at once, for long enough that a runner must come to rest. Its log is whole afterwards. */
  async loseSource() {
    const { running } = this.source;
    // A job that has yet to see a peer's start has not read its events, and will only learn of a gap.
    const unseen = this.jobs.flatMap((job) => job.records.flatMap((record) => job.unseenStarts(record)));
    for (const filer of running) {
      if (running.length > 1 && unseen.includes(filer.startedAtNs)) this.history.lose(filer.memory);
      filer.flush();
    }
    for (const filer of running) filer.crash();
    this.hardships.add('source lost');
    this.tell('* the source goes down');
    await this.outlast(this.source, 20_000);
    for (const filer of running) filer.start();
    return 'is over';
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
    this.#loseForGood(filer.unflushed);
    return this.#bounce(filer, random);
  }

  /** Between two writes, as a follower subscribes. The filer is back at once, so no request fails. */
  crashAtSubscription(random: Dice, lostPath: string, laterPath: string) {
    const [filer] = this.source.filers;
    const write = (path: string) => {
      new Workload(filer, this.plan.areas, random).writeText(path, path);
      this.history.note(filer);
    };
    this.source.onFollower = () => {
      this.source.onFollower = () => {};
      write(lostPath);
      this.upset()();
      this.history.lose(filer.crash());
      filer.start();
      write(laterPath);
      this.tell(`* ${filer.address.host} crashes, and is back`);
    };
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
      this.#loseForGood(purgeLog(filer, beforeNs));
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

  /** Stands for a file that takes long to copy. */
  holdData(_random: Dice, path: string) {
    for (const chunk of this.source.filers[0].store.find(path)!.chunks)
      this.source.volumes.get(idOf(chunk))!.isHeld = true;
    return path;
  }

  releaseData() {
    for (const needle of this.source.volumes.needles.values()) needle.isHeld = false;
  }

  /** For events that are gone from a filer's memory and files. A peer of that filer may still have them. */
  #loseForGood(events: LoggedEvent[]): void {
    this.history.lose(events);
    if (this.source.filers.length > 1 || this.#readers.some(({ dead }) => !dead)) return;
    for (const event of events) if (event.tsNs > this.#lastReadNs) this.history.unread.add(event);
  }

  #somePrefix(random: Dice): string {
    const { sourceRoot, targetRoot, areas, options } = this.plan;
    if (options.backupFolder && random.chance(0.3)) return `${options.backupFolder}/`;
    const area = relativeTo(sourceRoot, random.pick(areas.filter((each) => isWithin(each, sourceRoot))));
    return `${resolveUnder(targetRoot, area)}/${random.pick(['', '', 'a', 'a/', 'b', 'c'])}`;
  }

  /** The file's folders are left out, so that a job on `/` does not count them as the target's own. */
  #setRules(prefixes: string[]): void {
    for (const { store } of this.target.filers) store.put(FILER_CONF, filerConf(prefixes));
  }

  #hideChunk(random: Dice, servers: readonly string[]) {
    const chunk = random.pick([...this.history.now.values()].flatMap(({ entry }) => entry.chunks));
    if (!chunk) return false;
    this.source.volumes.get(chunk.fileId)!.missingOn = servers;
    if (servers.length === this.source.volumes.servers.length) this.#lastingUpsets.push(this.upset());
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
    await this.outlast(filer.cluster, random.pick([10, 1000, 8000]));
    filer.start();
    return `${filer.address.host} is back`;
  }
}
