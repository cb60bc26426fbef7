// The design's invariants, judged from the two models alone.
import type { Shortfall } from '../../src/checkpoint/view.js';
import { isWithin, parentOf, relativeTo, resolveUnder } from '../../src/support/paths.js';
import { msToNs } from '../../src/support/time.js';
import { Deletes, type Writer } from './deletes.js';
import { DELETE_MARKER, LATEST_IS_MARKER, VERSIONS } from './gateway.js';
import type { History } from './history.js';
import type { Job } from './job.js';
import { idOf } from './model/chunks.js';
import type { ModelCluster } from './model/cluster.js';
import { bucketOf, BUCKETS } from './model/mutations.js';
import { type Picture, pictureOf, see, type Seen } from './picture.js';
import type { Plan } from './plan.js';
import { Scope } from './scope.js';
import { ensure } from './violation.js';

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
  readonly plan: Plan;
  readonly #scope: Scope;
  readonly #deletes: Deletes;
  /** Paths that were changed on the target behind the job's back. */
  readonly #tampered = new Set<string>();
  #before: Picture = new Map();

  constructor(
    readonly job: Job,
    readonly history: History,
    readonly target: ModelCluster,
  ) {
    this.plan = job.plan;
    this.#scope = new Scope(job.plan);
    this.#deletes = new Deletes(job, history);
  }

  get picture(): Picture {
    return pictureOf(this.target.running[0] ?? this.target.filers[0], this.plan.targetRoot);
  }

  /** Call when something other than weedsync has changed the target. */
  noteOutsideChange(): void {
    const [before, now] = [this.#before, this.picture];
    for (const path of [...before.keys(), ...now.keys()])
      if (before.get(path)?.text !== now.get(path)?.text) this.#tampered.add(path);
    this.#before = now;
  }

  /** Invariants 2, 4, 7 and 13, which hold after every single write. */
  checkStep(writer: Writer): void {
    const picture = this.picture;
    const owners = new Map<string, string>();
    for (const [path, { bytes, link, entry, text, isDirectory }] of picture) {
      if (this.strangers.get(path)?.text === text) continue;
      const isInScope = isDirectory ? this.#scope.mayLeadThrough(path) : this.#scope.takes(path);
      ensure(isInScope, `${path} is out of scope, and was copied`);
      ensure(bytes !== undefined, `invariant 2: ${path} cannot be read on the target`);
      const isGenuine =
        this.#before.get(path)?.text === text ||
        (isDirectory && bytes === '') ||
        this.history.lineage.hasHeld(resolveUnder(this.plan.sourceRoot, path), bytes!);
      ensure(isGenuine, `invariant 2: ${path} holds bytes that no file of that name ever held`);
      for (const fileId of this.target.volumes.expand(entry.chunks).map(idOf)) {
        const owner = owners.get(fileId) ?? (link || path);
        ensure(owner === (link || path), `invariant 4: ${path} and ${owner} share chunk ${fileId}`);
        owners.set(fileId, owner);
        const collection = this.target.volumes.collections.get(parseInt(fileId));
        const bucket = bucketOf(resolveUnder(this.plan.targetRoot, path));
        ensure(collection === bucket, `${path} has data in the collection "${collection}", not in its bucket's`);
      }
    }
    for (const [path, gone] of this.#before) if (!picture.has(path)) this.#deletes.check(path, gone, writer);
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

  differences(claim: Claim): string[] {
    const { positionNs, isPast, unresolved, gaps, leftovers, covers } = claim;
    const whole = claim.whole && gaps.length === 0;
    const { history } = this;
    const picture = this.picture;
    const past = isPast ? history.at(positionNs) : undefined;
    const source = past ?? history.now;
    const named = unresolved.map(({ path }) => relativeTo(this.plan.sourceRoot, path));
    // The old name of a rename stays for as long as the new one cannot be made.
    const oldNames = this.job.records.flatMap((record) =>
      record.unresolved.flatMap(({ oldNames = [] }) => oldNames.map(({ path }) => path)),
    );
    named.push(...oldNames);
    // What could not be written through one name of a hard link is missing from the others too.
    const versionsOf = (path: string) => history.lineage.versionsOf(resolveUnder(this.plan.sourceRoot, path));
    const namedLinks = named.flatMap(versionsOf).flatMap(({ link }) => link || []);
    for (const [path, { link }] of source) if (namedLinks.includes(link)) named.push(path);
    // A folder stays while it holds a missed or refused delete, or something of the target's own.
    const kept = [
      ...oldNames,
      ...this.strangers.keys(),
      ...named.filter(
        (path, index) => unresolved[index]?.kind === 'deleted' || (picture.has(path) && !source.has(path)),
      ),
    ];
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
        !(gaps.length > 0 && this.#gapExplains(path)) &&
        !this.#isWithheld(path) &&
        !named.some((name) => isWithin(path, name)) &&
        (whole || !history.lastChangeIsLost(path)),
    );
    const found: string[] = [];
    for (const path of settled) {
      const [wanted, actual] = [source.get(path), picture.get(path)];
      if (wanted?.text === actual?.text || this.#mayLinger(path, source, picture, whole)) continue;
      if (wanted && actual && this.keepsBucketSettings(path, wanted, actual)) continue;
      found.push(`${path} differs\n  source: ${wanted?.text ?? 'absent'}\n  target: ${actual?.text ?? 'absent'}`);
    }
    return whole && !past ? [...found, ...this.#linkDifferences(settled, picture)] : found;
  }

  /** What the log has lost, what was changed on the target, and a write to a hard link, which may not be replayable. */
  #gapExplains(path: string): boolean {
    const { history } = this;
    return (
      history.everLost(path) || this.#tampered.has(path) || history.everLinked.has(path) || this.#wasOnItsWay(path)
    );
  }

  /** A first copy that knew of only one store has missed what a peer had yet to pass on, and no log is read for that. */
  #wasOnItsWay(path: string): boolean {
    const { sharedStore, replayLagMs = 0 } = this.plan.source;
    if (sharedStore || this.job.source.filers.length === 1) return false;
    return this.job.records.some(
      ({ beganAtNs }) =>
        this.history.changedAfter(path, beganAtNs - msToNs(replayLagMs)) && !this.history.changedAfter(path, beganAtNs),
    );
  }

  /** --keep-deleted withholds delete markers, and points an object that was ever deleted at a version that it has. */
  #isWithheld(path: string): boolean {
    if (!this.plan.options.keepDeleted || !path.includes(VERSIONS)) return false;
    const { lineage, everRemoved } = this.history;
    const versions = lineage.versionsOf(resolveUnder(this.plan.sourceRoot, path));
    if (!path.endsWith(VERSIONS)) return versions.some(({ entry }) => entry.extended.has(DELETE_MARKER));
    const wasHidden = versions.some(({ entry }) => String(entry.extended.get(LATEST_IS_MARKER)) === 'true');
    return wasHidden || [...everRemoved].some((removed) => isWithin(removed, path));
  }

  /** A plain folder with no extended attributes leaves those of a target's bucket alone. */
  keepsBucketSettings(path: string, wanted: Seen, actual: Seen): boolean {
    const isBucket = (root: string) => parentOf(resolveUnder(root, path)) === BUCKETS;
    if (!isBucket(this.plan.targetRoot) || isBucket(this.plan.sourceRoot) || wanted.entry.extended.size > 0)
      return false;
    return see({ ...actual.entry, extended: new Map() }, this.target.volumes).text === wanted.text;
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
}
