// The design's invariants, judged from the two models alone.
import type { CheckpointRecord } from '../../src/checkpoint/record.js';
import type { Shortfall } from '../../src/checkpoint/view.js';
import { isWithin, relativeTo, resolveUnder } from '../../src/support/paths.js';
import type { History } from './history.js';
import { idOf } from './model/chunks.js';
import type { ModelCluster } from './model/cluster.js';
import { bucketOf, BUCKETS } from './model/mutations.js';
import { type Picture, pictureOf } from './picture.js';
import type { Plan } from './plan.js';

export class Violation extends Error {}

/** What a run says of the target: the source's state at `positionNs` is there, but for the shortfall. */
export interface Claim extends Shortfall {
  readonly positionNs: bigint;
  /** The run has looked for gaps and mended them, so even what the log has lost must be there. */
  readonly whole: boolean;
  /** The target is to show the source as it was at the position, also where that has changed since. */
  readonly isPast?: boolean;
  /** Removed folders that are recorded as still to go. */
  readonly leftovers?: readonly string[];
  covers(path: string): boolean;
}

export class Oracle {
  /** What was put on the target by hand. It must stay. */
  readonly strangers: Picture = new Map();
  #before: Picture = new Map();

  constructor(
    readonly plan: Plan,
    readonly history: History,
    readonly target: ModelCluster,
    readonly records: ReadonlyMap<number, CheckpointRecord>,
  ) {}

  get picture(): Picture {
    return pictureOf(this.target.running[0] ?? this.target.filers[0], this.plan.targetRoot);
  }

  /** Invariants 2, 4 and 7, which hold after every single write. */
  checkStep(): void {
    const picture = this.picture;
    const owners = new Map<string, string>();
    for (const [path, { bytes, link, entry, text }] of picture) {
      if (this.strangers.get(path)?.text === text) continue;
      ensure(this.history.inScope(path), `${path} is out of scope, and was copied`);
      ensure(bytes !== undefined, `invariant 2: ${path} cannot be read on the target`);
      ensure(this.history.contents.has(bytes), `invariant 2: ${path} holds bytes that no source file ever held`);
      for (const fileId of this.target.volumes.expand(entry.chunks).map(idOf)) {
        const owner = owners.get(fileId) ?? (link || path);
        ensure(owner === (link || path), `invariant 4: ${path} and ${owner} share chunk ${fileId}`);
        owners.set(fileId, owner);
        const collection = this.target.volumes.collections.get(parseInt(fileId));
        const bucket = bucketOf(resolveUnder(this.plan.targetRoot, path));
        ensure(collection === bucket, `${path} has data in the collection "${collection}", not in its bucket's`);
      }
    }
    for (const [path, { link }] of this.#before) {
      // One name of a hard link can only be replaced by removing it first.
      const excused =
        this.history.everRemoved.has(path) ||
        link !== '' ||
        this.history.everLinked.has(path) ||
        this.history.everExpiring.has(path);
      ensure(
        picture.has(path) || excused || this.#isInDroppedBucket(path),
        `invariant 7: ${path} was deleted, though the source never removed it`,
      );
    }
    for (const [path, { text }] of this.strangers) {
      ensure(picture.get(path)?.text === text, `invariant 7: ${path}, which only the target has, was touched`);
    }
    this.#before = picture;
  }

  /** Invariants 1, 3, 5, 6 and 9: what has not changed since the position is the same on both sides. */
  checkClaim(claim: Claim, who: string): void {
    const [difference] = this.differences(claim);
    ensure(difference === undefined, `${who}, but ${difference}`);
  }

  differences({ positionNs, whole, isPast, unresolved, gaps, leftovers, covers }: Claim): string[] {
    if (gaps.length > 0) return [];
    const { history } = this;
    const picture = this.picture;
    const past = isPast ? history.at(positionNs) : undefined;
    const source = past ?? history.now;
    const named = unresolved.map(({ path }) => relativeTo(this.plan.sourceRoot, path));
    // The old name of a rename stays for as long as the new one cannot be made.
    const oldNames = [...this.records.values()].flatMap((record) =>
      record.unresolved.flatMap(({ keptFrom }) => keptFrom ?? []),
    );
    named.push(...oldNames);
    // What could not be written through one name of a hard link is missing from the others too.
    const namedLinks = named.flatMap((path) => [history.now.get(path)?.link, source.get(path)?.link]).filter(Boolean);
    for (const [path, { link }] of source) if (namedLinks.includes(link)) named.push(path);
    // A folder stays while it holds a missed delete.
    const kept = [...oldNames, ...named.filter((_, index) => unresolved[index]?.kind === 'deleted')];
    const isKnown = (path: string) =>
      past ? !history.everLost(path) && !history.everUntold.has(path) : !history.changedAfter(path, positionNs);
    const settled = [...new Set([...source.keys(), ...picture.keys()])].filter(
      (path) =>
        this.history.inScope(path) &&
        covers(path) &&
        !this.strangers.has(path) &&
        ((whole && !isPast && !this.plan.past) || !history.untold.has(path)) &&
        !leftovers?.includes(path) &&
        !(kept.some((name) => isWithin(name, path)) && !source.has(path)) &&
        isKnown(path) &&
        !named.some((name) => isWithin(path, name)) &&
        (whole || !history.lastChangeIsLost(path)),
    );
    const found: string[] = [];
    for (const path of settled) {
      const [wanted, actual] = [source.get(path), picture.get(path)];
      if (wanted?.text === actual?.text || this.#mayLinger(path, source, picture, whole)) continue;
      found.push(`${path} differs\n  source: ${wanted?.text ?? 'absent'}\n  target: ${actual?.text ?? 'absent'}`);
    }
    return whole && !past ? [...found, ...this.#linkDifferences(settled, picture)] : found;
  }

  /** Until a run has compared the trees, what the log did not say to remove stays, and so do the folders above it. */
  #mayLinger(path: string, source: Picture, picture: Picture, whole: boolean): boolean {
    if (!picture.has(path)) return false;
    if (this.plan.options.keepDeleted && !source.has(path)) return true;
    if (whole) return false;
    return [...this.history.removedUnlogged].some(
      (removed) =>
        (isWithin(path, removed) && !this.history.now.has(path)) || (isWithin(removed, path) && picture.has(removed)),
    );
  }

  #linkDifferences(paths: string[], picture: Picture): string[] {
    const onBoth = paths.filter((path) => picture.has(path) && this.history.now.has(path));
    const namesIn = (tree: Picture, path: string, among: string[]) =>
      among.filter(
        (other) => other === path || (tree.get(path)!.link && tree.get(other)!.link === tree.get(path)!.link),
      );
    return onBoth.flatMap((path) => {
      const [wanted, actual] = [namesIn(this.history.now, path, onBoth), namesIn(picture, path, onBoth)];
      if (String(wanted) !== String(actual)) return `${path} is linked as [${actual}], not as [${wanted}]`;
      const names = namesIn(picture, path, [...picture.keys()]).length;
      const counted = Math.max(1, picture.get(path)!.entry.hardLinkCounter);
      return counted < names
        ? `${path} has ${names} names and counts ${counted}, so a delete would free live data`
        : [];
    });
  }

  /** To replay the drop takes what came later too, until that is replayed in its turn. */
  #isInDroppedBucket(path: string): boolean {
    const { sourceRoot } = this.plan;
    const bucket = bucketOf(resolveUnder(sourceRoot, path));
    return bucket !== '' && this.history.everRemoved.has(relativeTo(sourceRoot, `${BUCKETS}/${bucket}`));
  }
}

export function ensure(condition: boolean, message: string): void {
  if (!condition) throw new Violation(message);
}
