// Decides whose version of a path stands, when changes flow both ways.
//
// An entry's own times cannot: a removal leaves none, `chmod` and a rename keep them, and `cp -p` sets them
// back. So both logs are read a second time, ahead of the copying, to learn when each cluster's own clients
// last changed each path. Both directions ask the same two histories, and so name the same winner.
import type { Conflict } from '../../apply/context.js';
import type { Cluster } from '../../seaweed/cluster.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { type SideName, UnresolvedError, UsageError } from '../../support/errors.js';
import { parentOf, relativeTo, resolveUnder } from '../../support/paths.js';
import { Retrier } from '../../support/retry.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { abortable, childController, Condition, repeat } from '../../support/waiting.js';
import { connect, type Connection } from '../connect.js';
import { ClockOffset } from './clock-offset.js';
import { copyAgain } from './copy-again.js';
import { type Direction, type Letter, LETTERS, OTHER } from './direction.js';
import { HistoryReader } from './history-reader.js';

interface Party extends Connection {
  reader: HistoryReader | undefined;
}

const UPKEEP_MS = 10_000;
const MENDING_MS = 500;
/** A change this fresh waits until the histories reach the present. A backlog does not, so that it keeps its speed. */
const FRESH_NS = NS_PER_SECOND;
/** A history outlives the positions by this much, to allow for late events and for mending. */
const KEPT_NS = 180n * NS_PER_SECOND;

export class ConflictResolver {
  readonly #offset = new ClockOffset();
  readonly #closing: ReturnType<typeof childController>;
  readonly #retrier: Retrier;
  readonly #changed = new Condition();
  /** Where each direction began, by its source's clock. */
  readonly #starts = new Map<Letter, bigint>();
  readonly #opened: Cluster[] = [];
  #connecting: Promise<Record<Letter, Party>> | undefined;

  constructor(private readonly directions: Readonly<Record<Letter, Direction>>) {
    const { stop, reporter } = directions.a.context;
    this.#closing = childController(stop);
    this.#retrier = new Retrier(Infinity, this.#closing.signal, (what, error) =>
      reporter.debug(`${what} failed, and is tried again: ${error.message}`),
    );
  }

  /** Looks after the histories until the jobs are stopped. It rejects if the two cannot go on safely. */
  async run(): Promise<void> {
    const { signal } = this.#closing;
    try {
      while (this.#starts.size === 0) await abortable(this.#changed.wait(), signal);
      const parties = await this.#connect();
      await Promise.all([
        repeat(UPKEEP_MS, signal, () => this.#keepUp(parties)),
        ...LETTERS.map((letter) => repeat(MENDING_MS, signal, () => this.#mend(parties, letter))),
      ]);
      signal.throwIfAborted();
    } catch (error) {
      if (!this.directions.a.context.stop.aborted) throw error;
    } finally {
      this.#closing.abort();
      for (const cluster of this.#opened) cluster.close();
    }
  }

  /** Called before the direction from this side applies anything. `startNs` is undefined for a first copy. */
  async admit(source: Letter, startNs: bigint | undefined): Promise<void> {
    const parties = await this.#connect();
    this.#starts.set(source, startNs ?? parties[source].clock.nowNs);
    this.#read(parties);
    this.#changed.notifyAll();
  }

  async targetIsNewer(source: Letter, conflict: Conflict): Promise<boolean> {
    const parties = await this.#connect();
    if (await this.#judge(parties, source, conflict)) return true;
    if (conflict.sourceEntry && !conflict.targetEntry)
      await this.#protectFileAbove(parties, source, conflict.targetPath);
    return false;
  }

  /**
   * A filer turns a file into a folder when something is written below it. If that file is the later change,
   * settling either way would destroy data, so each side keeps its own until a person decides.
   */
  async #protectFileAbove(parties: Record<Letter, Party>, source: Letter, belowPath: string): Promise<void> {
    const [from, to] = [parties[source].cluster, parties[OTHER[source]].cluster];
    for (let targetPath = parentOf(belowPath); targetPath.length > to.root.length; targetPath = parentOf(targetPath)) {
      const targetEntry = await to.lookup(targetPath);
      if (!targetEntry) continue;
      if (targetEntry.isDirectory) return;
      const sourcePath = resolveUnder(from.root, relativeTo(to.root, targetPath));
      const sourceEntry = await from.lookup(sourcePath);
      if (!(await this.#judge(parties, source, { targetPath, loggedAtNs: undefined, sourceEntry, targetEntry })))
        return;
      throw new UnresolvedError('refused', `on the target, ${targetPath} is a newer file: rename it or remove it`);
    }
  }

  /** True if the target's version stands. */
  async #judge(parties: Record<Letter, Party>, source: Letter, conflict: Conflict): Promise<boolean> {
    const { targetPath, loggedAtNs, sourceEntry, targetEntry } = conflict;
    const target = OTHER[source];
    const path = relativeTo(parties[target].cluster.root, targetPath);
    const readers = await this.#catchUp(parties, loggedAtNs === undefined ? 0n : this.#onA(source, loggedAtNs));
    const changedAtNs = (side: Letter, entry: Entry | undefined, otherwiseNs = 0n): bigint => {
      const { history } = readers[side];
      const estimatedNs = entry ? history.estimateNs(entry, parties[side].clock.nowNs) : 0n;
      return later(history.loggedAtNs(path) ?? otherwiseNs, estimatedNs);
    };
    // The history outranks `loggedAtNs`, because folding gives one time to an operation that stands for several events.
    const sourceNs = changedAtNs(source, sourceEntry, loggedAtNs);
    const targetNs = changedAtNs(target, targetEntry);
    return targetNs > 0n && this.#wins(target, targetNs, sourceNs);
  }

  /** A tie goes to A. */
  #wins(side: Letter, timeNs: bigint, otherNs: bigint): boolean {
    const leadNs = this.#onA(side, timeNs) - this.#onA(OTHER[side], otherNs);
    return leadNs > 0n || (leadNs === 0n && side === 'a');
  }

  /** Waits until both histories hold what may conflict with a change of this time, by A's clock. */
  async #catchUp(
    parties: Record<Letter, Party>,
    changeNs = parties.a.clock.nowNs,
  ): Promise<Record<Letter, HistoryReader>> {
    const nowNs = parties.a.clock.nowNs;
    const neededNs = earlier(nowNs, later(changeNs + FRESH_NS, nowNs - FRESH_NS));
    for (;;) {
      this.#closing.signal.throwIfAborted();
      const [a, b] = [parties.a.reader as HistoryReader, parties.b.reader as HistoryReader];
      const reached = await Promise.all([a.reach(neededNs), b.reach(this.#on('b', neededNs))]);
      if (!reached.includes(false)) return { a, b };
      // A reader was replaced, or has failed and is about to end everything.
      await new Promise(setImmediate);
    }
  }

  #connect(): Promise<Record<Letter, Party>> {
    const open = async (role: SideName): Promise<Party> => {
      const connection = await connect(role, this.directions.a.options[role], this.#retrier);
      this.#opened.push(connection.cluster);
      return { ...connection, reader: undefined };
    };
    return (this.#connecting ??= (async () => {
      const [a, b] = await Promise.all([open('source'), open('target')]);
      if (a.cluster.sharesStoreWith(b.cluster)) {
        throw new UsageError(
          '-a and -b are one cluster, where a copy cannot be told from a change: add -isActivePassive',
        );
      }
      await this.#retrier.run('comparing the clocks', () => this.#offset.measure(a.clock, b.clock));
      return { a, b };
    })());
  }

  /** Starts each reader, or starts it again if it began too late or misses a new filer. */
  #read(parties: Record<Letter, Party>): void {
    const { reporter } = this.directions.a.context;
    for (const letter of LETTERS) {
      const party = parties[letter];
      const sinceNs = later(0n, this.#on(letter, this.#oldestPositionNs()));
      if (party.reader?.readsEveryStore && party.reader.options.sinceNs <= sinceNs) continue;
      party.reader?.close();
      const { cluster, clock } = party;
      const other = parties[OTHER[letter]].cluster;
      party.reader = new HistoryReader({ cluster, clock, other, sinceNs, retrier: this.#retrier, reporter });
      party.reader.ended.catch((error: unknown) => this.#closing.abort(error));
    }
  }

  async #keepUp(parties: Record<Letter, Party>): Promise<void> {
    await this.#retrier.run('looking for new filers', async () => {
      for (const letter of LETTERS) await parties[letter].cluster.rediscover();
      await this.#offset.measure(parties.a.clock, parties.b.clock);
    });
    this.#read(parties);
    for (const letter of LETTERS) {
      parties[letter].reader?.history.forgetUntil(this.#on(letter, this.#oldestPositionNs() - KEPT_NS));
    }
  }

  /**
   * A client may change a path in the moment between our decision and our write. The other direction still
   * delivers that change, since it is the later one, and the clusters would end up with each other's version.
   * So once it is delivered, it is copied back to where it was made.
   *
   * A folder that one side removed comes back if the other writes in it. No event brings its attributes.
   */
  async #mend(parties: Record<Letter, Party>, side: Letter): Promise<void> {
    const { overwritten, implied } = (parties[side].reader as HistoryReader).history;
    if (overwritten.size + implied.size === 0) return;
    const other = OTHER[side];
    const readers = await this.#catchUp(parties);
    const { history } = readers[side];
    const deliveredNs = (source: Letter): bigint => this.directions[source].context.progress.positionNs ?? 0n;
    const lost = new Map<string, bigint | undefined>();
    for (const path of history.overwritten) {
      const changeNs = history.loggedAtNs(path) ?? 0n;
      if (changeNs > deliveredNs(side)) continue;
      history.overwritten.delete(path);
      if (this.#wins(side, changeNs, readers[other].history.loggedAtNs(path) ?? 0n)) lost.set(path, changeNs);
    }
    for (const [path, madeNs] of history.implied) {
      if (this.#onA(side, madeNs) > this.#onA(other, deliveredNs(other))) continue;
      history.implied.delete(path);
      lost.set(path, history.loggedAtNs(path));
    }
    if (lost.size === 0) return;
    const { options, context } = this.directions[other];
    await copyAgain(options, context, {
      paths: [...lost.keys()],
      isOutdated: async (path) => (await this.#catchUp(parties))[side].history.loggedAtNs(path) !== lost.get(path),
    });
  }

  /** By A's clock. */
  #oldestPositionNs(): bigint {
    return [...this.#starts]
      .map(([letter, startNs]) => this.#onA(letter, this.directions[letter].context.progress.positionNs ?? startNs))
      .reduce(earlier);
  }

  #onA(side: Letter, timeNs: bigint): bigint {
    return side === 'a' ? timeNs : timeNs - this.#offset.aheadNs;
  }

  #on(side: Letter, timeOnANs: bigint): bigint {
    return side === 'a' ? timeOnANs : timeOnANs + this.#offset.aheadNs;
  }
}
