// Both clusters' histories, on one time scale.
//
// An entry's own times cannot rank two changes: a removal leaves none, `chmod` and a rename keep them, and `cp -p`
// sets them back. So both logs are read a second time, ahead of the copying.
import { isMarkedAsCopy } from '../../compare/copy-mark.js';
import { takesConditions } from '../../apply/tree/conditions.js';
import { rootOf, Scope } from '../../plan/scope.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import type { Reporter } from '../../support/reporter.js';
import type { Retrier } from '../../support/retry.js';
import { earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { pause } from '../../support/waiting.js';
import type { Connection } from '../connect.js';
import { ClockOffset } from './clock-offset.js';
import { type Letter, LETTERS, OTHER } from './direction.js';
import { Doubts } from './doubts.js';
import { History, type HistoryWatcher, MOST_PATHS } from './history.js';
import { HistoryReader } from './history-reader.js';

/** A change this fresh waits until the histories reach the present. A backlog does not, so that it keeps its speed. */
const FRESH_NS = NS_PER_SECOND;

export interface Version {
  readonly entry: Entry | undefined;
  /** By its cluster's clock; 0 if the log has no change. */
  readonly loggedNs: bigint;
}

export class Histories {
  readonly doubts = new Doubts(MOST_PATHS);
  readonly #offset = new ClockOffset();
  readonly #readers: Partial<Record<Letter, HistoryReader>> = {};

  constructor(
    readonly sides: Readonly<Record<Letter, Connection>>,
    /** The retrier's signal ends the reading. */
    readonly retrier: Retrier,
    private readonly reporter: Reporter,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** By A's clock. */
  get nowNs(): bigint {
    return this.sides.a.clock.nowNs;
  }

  of(side: Letter): History {
    return (this.#readers[side] as HistoryReader).options.history;
  }

  /** One attempt. */
  compareClocks(): Promise<void> {
    return this.#offset.measure(this.sides.a.clock, this.sides.b.clock);
  }

  /** Starts each reader, or starts it again if it began too late or misses a new filer. */
  readSince(timeOnANs: bigint, onlyForNewFilers = false): void {
    for (const letter of LETTERS) {
      const reader = this.#readers[letter];
      const sinceNs = later(0n, this.on(letter, timeOnANs));
      if (reader?.readsEveryStore && (onlyForNewFilers || reader.options.sinceNs <= sinceNs)) continue;
      reader?.close();
      const { cluster, clock } = this.sides[letter];
      const other = this.sides[OTHER[letter]].cluster;
      const scope = new Scope(rootOf(cluster), rootOf(other), {});
      const history = new History(scope, this.#watcherOf(letter), sinceNs, () => takesConditions(cluster));
      const { retrier, reporter } = this;
      this.#readers[letter] = new HistoryReader({ history, cluster, clock, other, sinceNs, retrier, reporter });
      this.#readers[letter].ended.catch(this.onFailure);
    }
  }

  /** Makes `catchUp` wait for an event that this side has logged. */
  expect(side: Letter, loggedAtNs: bigint): void {
    this.#readers[side]?.expect(loggedAtNs);
  }

  /** Waits until both histories have all that may conflict with a change of this time, by A's clock. */
  async catchUp(changeNs = this.nowNs): Promise<void> {
    const { nowNs } = this;
    const neededNs = earlier(nowNs, later(changeNs + FRESH_NS, nowNs - FRESH_NS));
    for (;;) {
      this.retrier.signal.throwIfAborted();
      const { a, b } = this.#readers as Record<Letter, HistoryReader>;
      await Promise.all([a.reach(neededNs), b.reach(this.on('b', neededNs))]);
      if (!a.isClosed && !b.isClosed) return;
      // A reader was replaced, or has failed and is about to end everything.
      await pause(1, this.retrier.signal);
    }
  }

  /** Undefined if neither version can be dated. A tie goes to A. */
  laterSide(path: string, versions: Readonly<Record<Letter, Version>>): Letter | undefined {
    const { a, b } = versions;
    // The file wins but never replaces a full folder, so a person decides, even once the logs have forgotten both.
    if (a.entry && b.entry && a.entry.isDirectory !== b.entry.isDirectory && a.loggedNs + b.loggedNs === 0n)
      return a.entry.isDirectory ? 'b' : 'a';
    // A folder that the filer made for one of the sync's writes only stands in for the other side's.
    const [standsInOnA, standsInOnB] = LETTERS.map(
      (side) => this.of(side).echoIn(path, versions[side].entry)?.did === 'implied',
    );
    if (a.entry?.isDirectory && b.entry?.isDirectory && standsInOnA !== standsInOnB) return standsInOnA ? 'b' : 'a';
    const [onA, onB] = LETTERS.map((side) => {
      const { entry, loggedNs } = versions[side];
      if (!entry || (side === 'a' ? standsInOnA : standsInOnB)) return loggedNs;
      // The log has missed no change of this entry, whose own times may be by the other side's clock.
      if (this.of(side).accountsFor(path, entry)) return loggedNs;
      // A copied folder's times do not outrank a logged removal. The folder goes only if it is empty.
      const rival = versions[OTHER[side]];
      if (entry.isDirectory && !rival.entry && rival.loggedNs > 0n && isMarkedAsCopy(entry)) return loggedNs;
      // Where the log may have missed a change, what the entry says counts too.
      return later(loggedNs, this.of(side).estimateNs(entry, this.sides[side].clock.nowNs));
    }) as [bigint, bigint];
    if (onA === 0n || onB === 0n) return onA > 0n ? 'a' : onB > 0n ? 'b' : undefined;
    return onA >= this.onA('b', onB) ? 'a' : 'b';
  }

  onA(side: Letter, timeNs: bigint): bigint {
    return side === 'a' ? timeNs : timeNs - this.#offset.aheadNs;
  }

  on(side: Letter, timeOnANs: bigint): bigint {
    return side === 'a' ? timeOnANs : timeOnANs + this.#offset.aheadNs;
  }

  #watcherOf(side: Letter): HistoryWatcher {
    return {
      isChangedThere: (path) => this.#readers[OTHER[side]]?.options.history.changeOf(path) !== undefined,
      isRemovedThere: (path) => this.#readers[OTHER[side]]?.options.history.isRemoved(path) === true,
      isReplacedThere: (path) => this.#readers[OTHER[side]]?.options.history.races.isReplacedBySync(path) === true,
      writtenThereIn: (folder) => this.#readers[OTHER[side]]?.options.history.writtenIn(folder) ?? [],
      doubt: (path, sinceNs, untilNs) => {
        const rival = this.#readers[OTHER[side]]?.options.history.changeOf(path);
        const ownNs = this.onA(side, sinceNs);
        this.doubts.add(path, {
          sinceNs: rival ? earlier(ownNs, this.onA(OTHER[side], rival.timeNs)) : ownNs,
          untilNs: this.onA(side, untilNs),
        });
      },
    };
  }
}
