import { isWithin, relativeTo, resolveUnder } from '../../src/support/paths.js';
import { DELETE_MARKER } from './gateway.js';
import { Lineage } from './lineage.js';
import type { ModelFiler } from './model/filer.js';
import type { LoggedEvent } from './model/log-files.js';
import { isExpired, linkOf } from './model/store.js';
import { partway, type Told } from './partway.js';
import { type Picture, pictureOf, see, type Seen } from './picture.js';

export interface Moment {
  readonly picture: Picture;
  /** See `History.untold`. */
  readonly untold: ReadonlySet<string>;
}

/** With the moment after it. */
interface Change extends Moment {
  readonly firstNs: bigint;
  readonly lastNs: bigint;
  readonly told: readonly Told[];
}

/** All that the source's tree has been, by path below the root. */
export class History {
  readonly #timeline: Change[] = [];
  readonly everExpiring = new Set<string>();
  readonly lineage = new Lineage();
  /** Events that the log lost before any run could read them. */
  readonly unread = new Set<LoggedEvent>();
  readonly everRemoved = new Set<string>();
  readonly everLinked = new Set<string>();
  /** Paths whose removal the log no longer tells of. */
  readonly removedUnlogged = new Set<string>();
  /** What no event in scope describes: the missing parents of a rename, and a hard link written by a name outside. */
  readonly untold = new Set<string>();
  readonly everUntold = new Set<string>();
  readonly #lastChange = new Map<string, LoggedEvent[]>();
  readonly #lost = new Set<LoggedEvent>();
  #eventsSeen = 0;
  #hasMarker = false;

  constructor(
    readonly root: string,
    readonly inScope: (path: string) => boolean,
    readonly clockOffsetMs = 0,
  ) {}

  get now(): Picture {
    return this.#unexpired(this.#timeline.at(-1)?.picture);
  }

  get mayHaveDeleted(): boolean {
    return this.everRemoved.size > 0 || this.#hasMarker;
  }

  /** Undefined for a moment in the middle of a change. What has expired since is left out. */
  at(ns: bigint): Picture | undefined {
    const change = this.#timeline.findLast(({ firstNs }) => firstNs <= ns);
    return change && change.lastNs > ns ? undefined : this.#unexpired(change?.picture);
  }

  /** The tree at any moment, also between two events of one change, and with what has expired since. */
  exactlyAt(ns: bigint): Moment {
    const index = this.#timeline.findLastIndex(({ firstNs }) => firstNs <= ns);
    const before: Moment = this.#timeline[index - 1] ?? { picture: new Map(), untold: new Set() };
    const change = this.#timeline[index];
    if (!change || change.lastNs <= ns) return change ?? before;
    const done = change.told.filter(({ event }) => event.tsNs <= ns);
    const picture = partway(this.root, before.picture, done, change.picture);
    return { picture, untold: new Set([...before.untold, ...change.untold]) };
  }

  /** The last moment between two changes, at or before this one. */
  momentBefore(ns: bigint): bigint {
    return this.#timeline.findLast(({ lastNs }) => lastNs <= ns)?.lastNs ?? ns;
  }

  /** Call after each change, with a filer whose store is up to date. */
  note(filer: ModelFiler): void {
    const events = filer.cluster.events.slice(this.#eventsSeen);
    this.#eventsSeen += events.length;
    const before = this.now;
    const now = pictureOf(filer, this.root);
    const told = events.map((event) => {
      const { newEntry } = event.message.eventNotification!;
      return { event, written: newEntry && see(newEntry, filer.cluster.volumes) };
    });
    const logged = new Set(events.flatMap((event) => this.#below(event.paths)));
    const isToldOfLink = (link: string) =>
      events.some(
        ({ message, paths }) =>
          linkOf(message.eventNotification!.newEntry) === link && this.#below(paths.slice(1)).some(this.inScope),
      );
    for (const { event, written } of told) {
      this.lineage.noteEvent(event, written);
      this.#hasMarker ||= written?.entry.extended.has(DELETE_MARKER) ?? false;
    }
    for (const path of logged) this.untold.delete(path);
    // Hard links and dropped buckets change paths that no event names.
    for (const path of new Set([...before.keys(), ...now.keys()])) {
      const seen = now.get(path);
      if (before.get(path)?.text !== seen?.text) {
        this.#lastChange.set(path, events);
        this.#noteUnlogged(path, seen, logged.has(path), events);
        if (seen && !logged.has(path) && !(seen.link && isToldOfLink(seen.link)))
          for (const set of [this.untold, this.everUntold]) set.add(path);
      }
      if (before.has(path) && before.get(path)!.isDirectory !== now.get(path)?.isDirectory) this.everRemoved.add(path);
    }
    for (const event of events) {
      for (const path of this.#below(event.paths)) this.#lastChange.set(path, events);
      for (const path of this.#removedBy(event)) this.everRemoved.add(path);
    }
    for (const [path, { link, entry }] of now) {
      if (entry.attributes!.ttlSec > 0) this.everExpiring.add(path);
      if (link) this.everLinked.add(path);
    }
    if (events.length === 0) return;
    const [firstNs, lastNs] = [events[0].tsNs, events.at(-1)!.tsNs];
    this.#timeline.push({ firstNs, lastNs, picture: now, told, untold: new Set(this.untold) });
  }

  /** Call when the source has been given other disks. */
  noteReplacement(filer: ModelFiler, how: 'restored' | 'wiped'): void {
    const { cluster } = filer;
    const kept = new Set([...cluster.flushedEvents.values()].flat());
    this.lose(cluster.events.filter((event) => !kept.has(event)));
    for (const event of kept) this.unread.delete(event);
    const [before, now, ns] = [this.now, pictureOf(filer, this.root), cluster.nowNs()];
    this.#timeline.push({ firstNs: ns, lastNs: ns, picture: now, told: [], untold: new Set(this.untold) });
    for (const path of new Set([...before.keys(), ...now.keys()])) {
      const [was, is, absolute] = [before.get(path), now.get(path), resolveUnder(this.root, path)];
      if (was?.text === is?.text) continue;
      // The change counts as an event that the log has lost.
      const change = { tsNs: ns, paths: [absolute] } as unknown as LoggedEvent;
      this.#lost.add(change);
      this.#lastChange.set(path, [change]);
      if (is) this.lineage.noteVersion(absolute, is, ns);
      else this.lineage.noteRemoval(absolute, { ns, how });
      if (was && was.isDirectory !== is?.isDirectory)
        for (const set of [this.everRemoved, this.removedUnlogged]) set.add(path);
    }
  }

  lose(events: LoggedEvent[]): void {
    for (const event of events) {
      this.#lost.add(event);
      for (const path of this.#removedBy(event)) this.removedUnlogged.add(path);
    }
  }

  changedAfter(path: string, ns: bigint): boolean {
    return this.#lastChange.get(path)?.some(({ tsNs }) => tsNs > ns) ?? false;
  }

  lastChangeIsLost(path: string): boolean {
    return this.#lastChange.get(path)?.some((event) => this.#lost.has(event)) ?? false;
  }

  /** Whether the log has lost any event of the path, of a folder above it, or of a hard link that it was. */
  everLost(path: string): boolean {
    const isAbove = ({ paths }: LoggedEvent) =>
      this.#below(paths).some((other) => isWithin(path, other) || isWithin(other, path));
    return this.everLinked.has(path) ? this.#lost.size > 0 : [...this.#lost].some(isAbove);
  }

  #noteUnlogged(path: string, seen: Seen | undefined, isLogged: boolean, events: LoggedEvent[]): void {
    const absolute = resolveUnder(this.root, path);
    if (events.length === 0) return;
    if (seen && (!isLogged || this.lineage.versionsOf(absolute).at(-1)?.text !== seen.text))
      this.lineage.noteVersion(absolute, seen, events[0].tsNs);
    const drop = events.find(({ paths }) => paths.length === 1 && isWithin(absolute, paths[0]));
    if (!seen && !isLogged && drop) this.lineage.noteRemoval(absolute, { ns: drop.tsNs, how: 'deleted', event: drop });
  }

  #unexpired(picture: Picture = new Map()): Picture {
    return this.everExpiring.size === 0
      ? picture
      : new Map([...picture].filter(([, { entry }]) => !isExpired(entry, this.clockOffsetMs)));
  }

  #removedBy({ paths: [from, to] }: LoggedEvent): string[] {
    return from === to ? [] : this.#below([from]);
  }

  #below(paths: readonly string[]): string[] {
    return paths.filter((path) => isWithin(path, this.root)).map((path) => relativeTo(this.root, path));
  }
}
