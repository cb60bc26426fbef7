// Makes equal what the two directions alone leave different.
//
// Each direction judges one change at a time, and a client can act between its look and its write. So once both
// have delivered all that they had for a doubtful path, it is looked at on both clusters, and again after each mending.
import pLimit from 'p-limit';
import type { Conflict } from '../../apply/context.js';
import { mendingChange } from '../../compare/mending-change.js';
import { type Change, removal as removalOf } from '../../plan/change.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { presentEntry } from '../../seaweed/present-entry.js';
import { joinPath, relativeTo, resolveUnder } from '../../support/paths.js';
import { earlier, NS_PER_SECOND } from '../../support/time.js';
import type { ConflictResolver } from './conflict-resolver.js';
import { type Direction, type Letter, LETTERS, OTHER } from './direction.js';
import type { Doubt } from './doubts.js';
import type { Histories, Version } from './histories.js';
import { areLikeLinks, arePlainlyEqual } from './likeness.js';
import { writeBeside } from './side-writes.js';
import { type SideFacts, isUnwantedFolder, verdictOn } from './verdict.js';

/** The log names a renamed folder before its contents, so a direction needs a moment to finish the rename. */
const RIPE_NS = NS_PER_SECOND;
const LOOKS_AT_ONCE = 32;
const BATCH_PATHS = 1000;

interface Mending {
  readonly from: Letter;
  readonly fix: Change;
  readonly doubt: Doubt;
  readonly sides: Readonly<Record<Letter, SideFacts>>;
}

export class Settler {
  readonly #reportedLosses = new WeakSet<object>();
  #round = new Set<string>();

  constructor(
    private readonly histories: Histories,
    private readonly resolver: ConflictResolver,
    private readonly directions: Readonly<Record<Letter, Direction>>,
    /** Where each direction began, by its source's clock. */
    private readonly starts: ReadonlyMap<Letter, bigint>,
  ) {}

  async settle(): Promise<void> {
    const { histories } = this;
    if (histories.doubts.size === 0) return;
    const ripeNs = histories.nowNs - RIPE_NS;
    await histories.catchUp();
    const due = histories.doubts.take(LETTERS.map((side) => this.#deliveredUntilNs(side, ripeNs)).reduce(earlier));
    this.#round = new Set(due.map(([path]) => path));
    const limit = pLimit(LOOKS_AT_ONCE);
    for (let start = 0; start < due.length; start += BATCH_PATHS) {
      const batch = due.slice(start, start + BATCH_PATHS);
      const entries = await Promise.all(batch.map(([path]) => limit(() => this.#look(path))));
      // The histories must include every event that the looks reflect.
      await histories.catchUp();
      const mendings = await Promise.all(
        batch.map(([path, doubt], index) => limit(() => this.#plan(path, doubt, entries[index] as Looks))),
      );
      for (const from of LETTERS)
        await this.#mend(
          from,
          mendings.flatMap((each) => (each?.from === from ? each : [])),
        );
    }
  }

  /** By A's clock. An idle direction's position lags, so it counts as further on if no client's change awaits it. */
  #deliveredUntilNs(side: Letter, atMostNs: bigint): bigint {
    const positionNs = this.#positionNs(side);
    if (positionNs === undefined) return -1n;
    const isIdle = positionNs >= this.histories.of(side).latestChangeNs;
    return isIdle ? atMostNs : earlier(atMostNs, this.histories.onA(side, positionNs));
  }

  #positionNs(side: Letter): bigint | undefined {
    return this.directions[side].context.progress.positionNs;
  }

  async #look(path: string): Promise<Looks> {
    const { sides, retrier } = this.histories;
    const before = this.#lastEventsOf(path);
    const delivered = LETTERS.every(
      (side) => (this.histories.of(side).changeOf(path)?.timeNs ?? 0n) <= (this.#positionNs(side) ?? 0n),
    );
    const [a, b] = await retrier.run(`looking at ${path}`, () =>
      Promise.all(LETTERS.map((side) => presentEntry(sides[side].cluster, path))),
    );
    return { a, b, isStill: () => delivered && this.#lastEventsOf(path) === before };
  }

  /** Changes with each event on the path. */
  #lastEventsOf(path: string): string {
    return LETTERS.map((side) => this.histories.of(side))
      .map((history) => [history.changeOf(path)?.timeNs, history.echoOf(path)?.timeNs])
      .join();
  }

  async #plan(path: string, doubt: Doubt, looks: Looks): Promise<Mending | undefined> {
    const { histories } = this;
    if (!looks.isStill()) return void this.#doubtAgain(path, doubt);
    const sides = { a: this.#factsOn('a', path, looks.a), b: this.#factsOn('b', path, looks.b) };
    const versionOn = (side: Letter): Version => ({ entry: looks[side], loggedNs: sides[side].change?.timeNs ?? 0n });
    const latest = histories.laterSide(path, { a: versionOn('a'), b: versionOn('b') }) ?? 'a';
    const verdict = verdictOn(sides, latest);
    if (verdict.action !== 'none' && verdict.isLoss) this.#reportLoss(latest, path, sides[latest].change as object);
    const copy = (from: Letter, recopy = false): Mending => {
      const fix = mendingChange(path, looks[from] as Entry, looks[OTHER[from]], { recopy });
      return { from, fix, doubt, sides };
    };
    const remove = (on: Letter): Mending => {
      const fix = removalOf(path, { by: 'verdict' }, { origin: 'walk', isDirectory: looks[on]?.isDirectory === true });
      return { from: OTHER[on], fix, doubt, sides };
    };

    if (path !== '/' && isUnwantedFolder(sides, latest)) {
      const contents = await Promise.all(LETTERS.map((side) => this.#contentOf(side, path)));
      if (contents.every((content) => content === 'none')) return remove(latest);
      if (contents.every((content) => content === 'none' || content === 'leaving'))
        return void this.#doubtAgain(path, doubt);
    }
    const tainted = LETTERS.find((side) => histories.of(side).races.tainted.has(path));
    if (arePlainlyEqual(looks.a, looks.b) || (tainted && areLikeLinks(looks.a, looks.b))) {
      if (tainted && looks[tainted]?.chunks.length) return copy(OTHER[tainted], true);
      for (const side of LETTERS) histories.of(side).races.tainted.delete(path);
      return undefined;
    }
    if (verdict.action === 'none' || (path === '/' && !(looks.a && looks.b))) return undefined;
    // A side that keeps what the other removes is meant to differ.
    const isKept = sides[latest].change && !sides[latest].change.left && this.directions[latest].options.keepDeleted;
    if (isKept && !looks[latest]) return undefined;
    const on = verdict.action === 'copy' ? OTHER[verdict.from] : verdict.on;
    const isDirectory = looks[on]?.isDirectory === true;
    if (isDirectory && (verdict.action === 'remove' || !looks[verdict.from]?.isDirectory)) {
      const content = await this.#contentOf(on, path);
      if (content === 'leaving') return void this.#doubtAgain(path, doubt);
      if (content === 'kept' && verdict.action === 'remove') return undefined;
      if (content !== 'none' && verdict.action === 'copy') {
        // A later file and a full folder are their direction's to report, unless the sync itself made the folder.
        if (on !== latest) return undefined;
        this.#reportLoss(latest, path, sides[latest].change ?? doubt);
      }
      if (content !== 'none') return copy(on);
    }
    if (verdict.action === 'copy') return copy(verdict.from, histories.of(on).races.tainted.has(path));
    return remove(on);
  }

  #factsOn(side: Letter, path: string, entry: Entry | undefined): SideFacts {
    const history = this.histories.of(side);
    const change = history.changeOf(path);
    const startNs = this.starts.get(side);
    const isDelivered = change !== undefined && startNs !== undefined && change.timeNs > startNs;
    return { entry, change, echo: history.echoIn(path, entry), isDelivered };
  }

  /**
   * 'leaving' if all the contents are yet to be settled or removed, which comes first. 'kept' if the rest is what the
   * other side has removed, such as the old name of an unresolved rename: the folder is doubted again when that goes.
   */
  async #contentOf(side: Letter, folder: string): Promise<'none' | 'leaving' | 'kept' | 'staying'> {
    const { sides, retrier } = this.histories;
    const { cluster } = sides[side];
    const { entries } = await retrier.run(`listing ${folder}`, () =>
      cluster.list(resolveUnder(cluster.root, folder), ''),
    );
    if (entries.length === 0) return 'none';
    const [own, theirs] = [this.histories.of(side), this.histories.of(OTHER[side])];
    const fates = entries.map(({ name, isDirectory }) => {
      const path = joinPath(folder, name);
      if (isDirectory && this.#isOpen(path)) return 'leaving';
      const [removal, change] = [theirs.changeOf(path), own.changeOf(path)];
      if (!removal || removal.left) return 'staying';
      const { histories } = this;
      if (change?.left && histories.onA(side, change.timeNs) >= histories.onA(OTHER[side], removal.timeNs))
        return 'staying';
      return this.#isOpen(path) || removal.timeNs > (this.#positionNs(OTHER[side]) ?? 0n) ? 'leaving' : 'kept';
    });
    return (['staying', 'kept'] as const).find((fate) => fates.includes(fate)) ?? 'leaving';
  }

  async #mend(from: Letter, mendings: readonly Mending[]): Promise<void> {
    if (mendings.length === 0) return;
    const { histories } = this;
    const to = OTHER[from];
    const planned = new Map(mendings.map((mending) => [mending.fix.path, mending]));
    const outdated = new Set<string>();
    const isOutdated = async ({ targetPath, sourceEntry, targetEntry }: Conflict): Promise<boolean> => {
      const path = relativeTo(histories.sides[to].cluster.root, targetPath);
      const { sides } = planned.get(path) as Mending;
      await histories.catchUp();
      if (LETTERS.some((side) => histories.of(side).changeOf(path)?.timeNs !== sides[side].change?.timeNs))
        outdated.add(path);
      else if (sourceEntry && !targetEntry) await this.resolver.protectFileAbove(from, targetPath);
      return outdated.has(path);
    };
    for (const path of planned.keys()) this.directions[from].context.reporter.debug(`settling ${path}`);
    const fixes = mendings.map(({ fix }) => fix);
    // Folders are made from the top, and removed from the bottom.
    const ordered = [...fixes.filter(({ entry }) => !entry), ...fixes.filter(({ entry }) => entry).reverse()];
    const { changes, lost } = await writeBeside(this.directions[from], isOutdated, ordered);
    await histories.catchUp();
    for (const [path, { fix, doubt, sides }] of planned) {
      if (fix.recopy && !outdated.has(path)) histories.of(to).races.tainted.delete(path);
      if (lost.includes(path)) this.#reportLoss(from, path, sides[from].change ?? fix);
      else if (changes > 0 || outdated.has(path) || histories.of(from).races.tainted.has(path))
        this.#doubtAgain(path, doubt);
    }
  }

  #isOpen(path: string): boolean {
    return this.#round.has(path) || this.histories.doubts.has(path);
  }

  #doubtAgain(path: string, { sinceNs }: Doubt): void {
    this.histories.doubts.add(path, { sinceNs, untilNs: this.histories.nowNs });
  }

  #reportLoss(side: Letter, path: string, change: object): void {
    if (this.#reportedLosses.has(change)) return;
    this.#reportedLosses.add(change);
    const { root } = this.histories.sides[side].cluster;
    this.directions[side].context.reporter.warn(
      `${resolveUnder(root, path)} was changed on both sides at the same moment, and the later change is lost: make it again`,
    );
  }
}

interface Looks extends Readonly<Record<Letter, Entry | undefined>> {
  /** True if every change of the path was delivered before the look, and nothing has happened to it since. */
  isStill(): boolean;
}
