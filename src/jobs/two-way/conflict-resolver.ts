// Decides whose version of a path stands, when changes flow both ways. Both directions ask the same two histories,
// and so name the same winner.
import type { Conflict } from '../../apply/context.js';
import { provenanceOf } from '../../compare/provenance.js';
import { type Change, removal } from '../../plan/change.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { pagesOf } from '../../seaweed/listing.js';
import { presentEntry, sameVersion } from '../../seaweed/present-entry.js';
import type { Page } from '../../seaweed/transport.js';
import { toHex } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';
import { joinPath, parentOf, relativeTo, resolveUnder } from '../../support/paths.js';
import { later } from '../../support/time.js';
import { type Direction, type Letter, OTHER } from './direction.js';
import type { Histories } from './histories.js';
import { LinkClashes } from './link-clashes.js';
import { writeBeside } from './side-writes.js';

export class ConflictResolver {
  /** For each bucket, the last drop for which its older contents were removed. */
  readonly #appliedDrops = new Map<string, string>();
  readonly #links: LinkClashes;

  constructor(
    private readonly histories: Histories,
    private readonly directions: Readonly<Record<Letter, Direction>>,
  ) {
    this.#links = new LinkClashes(histories, directions);
  }

  async targetIsNewer(source: Letter, conflict: Conflict): Promise<boolean> {
    const { sourceEntry, targetEntry, targetPath, loggedAtNs } = conflict;
    const { cluster } = this.histories.sides[OTHER[source]];
    if (await this.#judge(source, conflict)) {
      const path = relativeTo(cluster.root, targetPath);
      if (!sourceEntry && targetEntry?.isDirectory && cluster.isBucket(targetPath))
        await this.#removeOlderContents(source, path, loggedAtNs);
      // A version that wins by its own times is in no log, so only a doubt carries it back.
      const timeNs = loggedAtNs === undefined ? this.histories.nowNs : this.histories.onA(source, loggedAtNs);
      this.histories.doubts.add(path, { sinceNs: timeNs, untilNs: timeNs });
      return true;
    }
    if (sourceEntry && !targetEntry) await this.protectFileAbove(source, targetPath);
    return false;
  }

  /** True if the target's version stands. */
  async #judge(source: Letter, conflict: Conflict): Promise<boolean> {
    const { targetPath, loggedAtNs, sourceEntry, targetEntry, isOldName } = conflict;
    const { histories } = this;
    const target = OTHER[source];
    const { cluster } = histories.sides[target];
    const path = relativeTo(cluster.root, targetPath);
    // Of two folders that a walk found, one may have been made just now, for a write of the other direction.
    const foundAtNs = sourceEntry?.isDirectory && targetEntry?.isDirectory ? histories.nowNs : 0n;
    if (loggedAtNs !== undefined) histories.expect(source, loggedAtNs);
    await histories.catchUp(loggedAtNs === undefined ? foundAtNs : histories.onA(source, loggedAtNs));
    if (sourceEntry && isLinked(sourceEntry)) this.#links.check(source, path, sourceEntry);
    const [from, to] = [histories.of(source), histories.of(target)];
    // A folder that the filer made for one of the sync's writes is no change. It is settled with its contents.
    const isWalked = sourceEntry !== undefined && !targetEntry && loggedAtNs === undefined;
    if (isWalked && sourceEntry.isDirectory && from.echoIn(path, sourceEntry)?.did === 'implied') return true;
    // A file that the sync wrote just after a client had removed the path is no change. The settler removes it.
    if (isWalked && this.#isLeftOver(source, path, sourceEntry)) return true;
    // The rename may be older than the histories, and then the copy's own times would bring the name back.
    if (isOldName && targetEntry && !to.changeOf(path) && provenanceOf(targetEntry) === 'copy') return false;
    // Since a walk listed the folder, the sync may have given it its attributes, or removed it.
    const isFolderPair = loggedAtNs === undefined && foundAtNs > 0n;
    const mayBeStale = isFolderPair || (isWalked && from.echoOf(path)?.did === 'removed');
    if (mayBeStale && !sameVersion(await presentEntry(histories.sides[source].cluster, path), sourceEntry)) return true;
    // The history outranks `loggedAtNs`, because folding gives one time to a change that stands for several events.
    let sourceNs = from.changeOf(path)?.timeNs ?? loggedAtNs ?? 0n;
    let targetNs = to.changeOf(path)?.timeNs ?? 0n;
    if (!sourceEntry && cluster.isBucket(targetPath)) {
      // A bucket that was made again does not make its drop any later.
      sourceNs = from.droppedAtNs(path) ?? sourceNs;
      targetNs = later(targetNs, to.filledAtNs(path) ?? 0n);
    } else if (sourceEntry && targetEntry && isLinked(sourceEntry) && isLinked(targetEntry)) {
      sourceNs = later(sourceNs, from.linkWrittenAtNs(toHex(sourceEntry.hardLinkId)) ?? 0n);
      targetNs = later(targetNs, to.linkWrittenAtNs(toHex(targetEntry.hardLinkId)) ?? 0n);
    }
    const own = { entry: sourceEntry, loggedNs: sourceNs };
    const theirs = { entry: targetEntry, loggedNs: targetNs };
    return histories.laterSide(path, source === 'a' ? { a: own, b: theirs } : { a: theirs, b: own }) === target;
  }

  #isLeftOver(side: Letter, path: string, entry: Entry): boolean {
    const { histories } = this;
    const isRemoved = histories.of(side).isRemoved(path) && histories.of(OTHER[side]).changeOf(path) !== undefined;
    return isRemoved && !entry.isDirectory && histories.of(side).isCopy(path, entry);
  }

  /**
   * A filer turns a file into a folder when something is written below it. If that file is the later change,
   * settling either way would destroy data, so each side keeps its own until a person decides.
   */
  async protectFileAbove(source: Letter, belowPath: string): Promise<void> {
    const { sides } = this.histories;
    const [from, to] = [sides[source].cluster, sides[OTHER[source]].cluster];
    for (let targetPath = parentOf(belowPath); targetPath.length > to.root.length; targetPath = parentOf(targetPath)) {
      const targetEntry = await to.lookup(targetPath);
      if (!targetEntry) continue;
      if (targetEntry.isDirectory) return;
      const sourceEntry = await from.lookup(resolveUnder(from.root, relativeTo(to.root, targetPath)));
      if (!(await this.#judge(source, { targetPath, loggedAtNs: undefined, sourceEntry, targetEntry }))) return;
      throw new UnresolvedError('refused', `on the target, ${targetPath} is a newer file: rename it or remove it`);
    }
  }

  /** A bucket survives its drop if it has later writes. Its older contents still go, though no event may name them. */
  async #removeOlderContents(source: Letter, bucket: string, loggedAtNs: bigint | undefined): Promise<void> {
    const { sides, retrier } = this.histories;
    const { cluster } = sides[OTHER[source]];
    const timeNs = this.histories.of(source).droppedAtNs(bucket);
    // The history may know of a later drop than the one that is applied, and the writes between them are yet to come.
    const drop = [source, timeNs, loggedAtNs].join();
    if (timeNs === undefined || this.#appliedDrops.get(bucket) === drop) return;
    async function* removalsIn(folder: string): AsyncGenerator<Change> {
      const list = (after: string): Promise<Page> =>
        retrier.run(`listing ${folder}`, () => cluster.list(resolveUnder(cluster.root, folder), after));
      for await (const page of pagesOf(list)) {
        for (const { name, isDirectory } of page) {
          if (isDirectory) yield* removalsIn(joinPath(folder, name));
          yield removal(joinPath(folder, name), { by: 'verdict' }, { origin: 'walk', isDirectory, timeNs });
        }
      }
    }
    await writeBeside(this.directions[source], (conflict) => this.targetIsNewer(source, conflict), removalsIn(bucket));
    this.#appliedDrops.set(bucket, drop);
  }
}
