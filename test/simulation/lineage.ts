import { linkOf } from './model/store.js';
import type { LoggedEvent } from './model/log-files.js';
import type { Seen } from './picture.js';

export interface Version extends Seen {
  readonly ns: bigint;
}

export interface Removal {
  readonly ns: bigint;
  /** The last two come with no event. */
  readonly how: 'deleted' | 'renamed' | 'restored' | 'wiped';
  readonly event?: LoggedEvent;
}

/** The bytes of every version of one file, under any of its names. */
type Contents = Set<string | undefined>;

/** What each path of the source has held, and when it was removed. Paths are absolute. */
export class Lineage {
  readonly #versions = new Map<string, Version[]>();
  readonly #removals = new Map<string, Removal[]>();
  /** By path for the files that exist, and by id for hard links. */
  readonly #files = new Map<string, Contents>();
  readonly #filesEver = new Map<string, Set<Contents>>();

  noteEvent(event: LoggedEvent, written: Seen | undefined): void {
    const { tsNs: ns, paths } = event;
    const [from, to] = paths;
    const file = this.#files.get(from);
    if (from !== to) this.noteRemoval(from, { ns, how: to ? 'renamed' : 'deleted', event });
    if (file && to) this.#files.set(to, file);
    if (written) this.noteVersion(to, written, ns);
  }

  noteVersion(path: string, seen: Seen, ns: bigint): void {
    const link = linkOf(seen.entry);
    const file = this.#files.get(link) ?? this.#files.get(path) ?? new Set();
    for (const key of link ? [path, link] : [path]) this.#files.set(key, file);
    this.#filesEver.set(path, (this.#filesEver.get(path) ?? new Set()).add(file.add(seen.bytes)));
    this.#versions.set(path, [...this.versionsOf(path), { ...seen, ns }]);
  }

  noteRemoval(path: string, removal: Removal): void {
    this.#files.delete(path);
    this.#removals.set(path, [...this.removalsOf(path), removal]);
  }

  versionsOf(path: string): readonly Version[] {
    return this.#versions.get(path) ?? [];
  }

  removalsOf(path: string): readonly Removal[] {
    return this.#removals.get(path) ?? [];
  }

  /** Whether a file that has had this name has held these bytes, under whichever name. */
  hasHeld(path: string, bytes: string): boolean {
    return [...(this.#filesEver.get(path) ?? [])].some((file) => file.has(bytes));
  }

  /** When the path first held what a copy shows. A copy that is on its way between two states is known by its bytes. */
  firstHeldNs(path: string, { text, bytes }: Seen): bigint {
    const versions = this.versionsOf(path);
    return (versions.find((seen) => seen.text === text) ?? versions.find((seen) => seen.bytes === bytes))?.ns ?? 0n;
  }
}
