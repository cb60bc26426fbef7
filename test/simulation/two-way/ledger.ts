// What the clients did, and so what both trees must end as. It owes nothing to the engine's own history.
import type { Letter } from '../../../src/jobs/two-way/direction.js';
import { isWithin, relativeIfWithin } from '../../../src/support/paths.js';
import type { LoggedEvent } from '../model/log-files.js';
import type { Volumes } from '../model/volumes.js';
import type { Picture, Seen } from '../picture.js';
import type { Plan } from './plan.js';

interface Change {
  readonly on: Letter;
  readonly at: number;
  /** Undefined for a removal. */
  readonly left: Seen | undefined;
  /** False for a parent that a rename made, and for another name of the hard link that was written. */
  readonly isLogged: boolean;
  /** For a file that could not be read: the bytes that its chunks were written with. */
  readonly intended?: string;
}

export class Ledger {
  /** A name of each hard link of which a run has said that both sides changed it at once. */
  readonly clashedLinks = new Set<string>();
  /** The later change must win from here on. Of earlier changes, a first run ranks by the entries' times. */
  #rankedFrom = Infinity;
  readonly #changes = new Map<string, Change[]>();
  readonly #drops: { bucket: string; at: number }[] = [];
  /** Clocks that differ are compared to within a round trip, and a few of those are slow. */
  readonly #tieMs: number;

  constructor(readonly plan: Plan) {
    this.#tieMs = plan.source.clockOffsetMs === plan.target.clockOffsetMs ? 0 : 1 + 200 * plan.latencyMs;
  }

  /** For when the sync is seen to run: it has copied something, or both first copies are done. */
  rankFromNow(): void {
    this.#rankedFrom = Math.min(this.#rankedFrom, Date.now());
  }

  note(on: Letter, before: Picture, after: Picture, events: readonly LoggedEvent[], volumes: Volumes): void {
    const logged = events.flatMap(({ paths }) =>
      paths.flatMap((path) => relativeIfWithin(this.plan.roots[on], path) ?? []),
    );
    for (const { paths } of events) {
      const bucket = paths.length === 1 && /^\/buckets(\/[^/]+)$/.exec(paths[0])?.[1];
      if (bucket) this.#drops.push({ bucket, at: Date.now() });
    }
    for (const path of new Set([...logged, ...before.keys(), ...after.keys()])) {
      const isLogged = logged.includes(path);
      if (path === '/' || (!isLogged && before.get(path)?.text === after.get(path)?.text)) continue;
      const left = after.get(path);
      const intended =
        left && left.bytes === undefined ? volumes.readAsWritten(left.entry)?.toString('hex') : undefined;
      const change = { on, at: Date.now(), left, isLogged, intended };
      this.#changes.set(path, [...(this.#changes.get(path) ?? []), change]);
    }
  }

  /** How the trees fall short. The run has named the `excused` paths as unresolved, and a change to the `mourned` as lost. */
  faults(a: Picture, b: Picture, excused: readonly string[], mourned: readonly string[]): string[] {
    const describe = (seen: Seen | undefined) => seen?.text ?? 'absent';
    return [...new Set([...this.#changes.keys(), ...a.keys(), ...b.keys()])].flatMap((path) => {
      const [onA, onB] = [a.get(path), b.get(path)];
      const isKeptFor = (name: string) => isWithin(name, path) && !this.#changes.get(path)?.at(-1)?.left;
      if (excused.some((name) => isWithin(path, name) || isKeptFor(name))) return [];
      // Such a link may hold either side's data, but it must be readable, and have the same names.
      const isClashed = onA?.bytes !== undefined && onB?.bytes !== undefined && onA.link !== '' && onB.link !== '';
      if (isClashed && [...this.clashedLinks].some((name) => this.#wereLinked(name, path))) return [];
      if (onA?.text !== onB?.text) return `${path} differs\n  a: ${describe(onA)}\n  b: ${describe(onB)}`;
      if (mourned.some((name) => name === path || this.#wereLinked(name, path))) return [];
      if (onA && onA.bytes === undefined) return `${path} cannot be read`;
      const candidates = this.#candidates(path);
      if (candidates.some((change) => this.#allows(path, change, a))) return [];
      return `${path} is not as the last change left it\n  both: ${describe(onA)}\n  left: ${describe(candidates.at(-1)?.left)}`;
    });
  }

  #wereLinked(...paths: [string, string]): boolean {
    const linksOf = (path: string) => this.#changes.get(path)?.flatMap(({ left }) => left?.link || []) ?? [];
    // A link has another id on each side, and only a name that was changed on both shows that the two are one.
    const near = [...this.#changes.keys()].filter((path) => linksOf(path).some((id) => linksOf(paths[0]).includes(id)));
    return near.flatMap(linksOf).some((id) => linksOf(paths[1]).includes(id));
  }

  /** The changes that may count as the last. */
  #candidates(path: string): Change[] {
    const changes = this.#changes.get(path) ?? [];
    const last = changes.findLast(({ isLogged }) => isLogged) ?? changes.at(-1)!;
    if (!last || last.at <= this.#rankedFrom + this.#tieMs) return changes;
    const rival = changes.findLast(({ on, at }) => on !== last.on && at >= last.at - this.#tieMs);
    const unlogged = changes.filter(({ isLogged, at }) => !isLogged && (at >= last.at || !last.left));
    return [...(rival ? [rival] : []), ...unlogged, last];
  }

  #allows(path: string, change: Change, tree: Picture): boolean {
    const [found, { left }] = [tree.get(path), change];
    if (found?.text === left?.text) return true;
    // A client may move a file while a race has freed its data. That must be made readable again, as `faults` demands.
    if (
      change.intended !== undefined &&
      found?.text === left!.text.replace('bytes undefined ', `bytes ${change.intended} `)
    )
      return true;
    // The filer that makes a parent unlogged gives it attributes that nobody chose.
    if (left?.isDirectory && !change.isLogged) return found?.isDirectory ?? true;
    if (!found) return this.#wasDroppedSince(path, change);
    // A folder stays, or takes a file's place, for what the other side has in it.
    if (found.isDirectory && !left?.isDirectory && this.#wasFilled(path, change)) return true;
    // The sync may make a removed folder again on its way through older events, and a client may then write in it.
    return found.isDirectory && !left && this.#holdsLaterWrite(path, change, tree);
  }

  #holdsLaterWrite(folder: string, { at }: Change, tree: Picture): boolean {
    return [...tree.keys()].some((path) => {
      const last = this.#changes.get(path)?.at(-1);
      return path !== folder && isWithin(path, folder) && last?.left !== undefined && last.isLogged && last.at > at;
    });
  }

  #wasFilled(folder: string, { on, at, left }: Change): boolean {
    return [...this.#changes].some(
      ([path, changes]) =>
        path !== folder &&
        isWithin(path, folder) &&
        changes.some(
          (change) =>
            change.left && change.on !== on && (!left || change.at >= at - this.#tieMs || at <= this.#rankedFrom),
        ),
    );
  }

  #wasDroppedSince(path: string, { at }: Change): boolean {
    return this.#drops.some((drop) => isWithin(path, drop.bucket) && drop.at >= at - this.#tieMs);
  }
}
