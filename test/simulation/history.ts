import { isWithin, relativeTo } from '../../src/support/paths.js';
import type { ModelFiler } from './model/filer.js';
import type { LoggedEvent } from './model/log-files.js';
import { isExpired, linkOf } from './model/store.js';
import { type Picture, pictureOf } from './picture.js';

/** All that the source's tree has been, by path below the root. */
export class History {
  /** The tree after each change, and when that was begun and done. */
  readonly #timeline: { readonly firstNs: bigint; readonly lastNs: bigint; readonly picture: Picture }[] = [];
  readonly everExpiring = new Set<string>();
  /** The bytes of every version of every file. */
  readonly contents = new Set<string | undefined>(['']);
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

  constructor(
    readonly root: string,
    readonly inScope: (path: string) => boolean,
    readonly clockOffsetMs = 0,
  ) {}

  get now(): Picture {
    return this.#unexpired(this.#timeline.at(-1)?.picture);
  }

  /** Undefined for a moment in the middle of a change. What has expired since is left out. */
  at(ns: bigint): Picture | undefined {
    const change = this.#timeline.findLast(({ firstNs }) => firstNs <= ns);
    return change && change.lastNs > ns ? undefined : this.#unexpired(change?.picture);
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
    if (events.length > 0) this.#timeline.push({ firstNs: events[0].tsNs, lastNs: events.at(-1)!.tsNs, picture: now });
    const logged = new Set(events.flatMap((event) => this.#below(event.paths)));
    const isToldOfLink = (link: string) =>
      events.some(
        ({ message, paths }) =>
          linkOf(message.eventNotification!.newEntry) === link && this.#below(paths.slice(1)).some(this.inScope),
      );
    for (const path of logged) this.untold.delete(path);
    // Hard links and dropped buckets change paths that no event names.
    for (const path of new Set([...before.keys(), ...now.keys()])) {
      const seen = now.get(path);
      if (before.get(path)?.text !== seen?.text) {
        this.#lastChange.set(path, events);
        if (seen && !logged.has(path) && !(seen.link && isToldOfLink(seen.link)))
          for (const set of [this.untold, this.everUntold]) set.add(path);
      }
      if (before.has(path) && before.get(path)!.isDirectory !== now.get(path)?.isDirectory) this.everRemoved.add(path);
    }
    for (const event of events) {
      for (const path of this.#below(event.paths)) this.#lastChange.set(path, events);
      for (const path of this.#removedBy(event)) this.everRemoved.add(path);
    }
    for (const [path, { bytes, link, entry }] of now) {
      this.contents.add(bytes);
      if (entry.attributes!.ttlSec > 0) this.everExpiring.add(path);
      if (link) this.everLinked.add(path);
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
