import type { Entry } from '../../../src/seaweed/generated/filer.js';
import { joinPath, nameOf, parentOf } from '../../../src/support/paths.js';

export function linkOf(entry: Entry | undefined): string {
  return entry?.hardLinkId.length ? Buffer.from(entry.hardLinkId).toString('hex') : '';
}

export function isExpired({ attributes }: Entry, clockOffsetMs = 0): boolean {
  return attributes!.ttlSec > 0 && (attributes!.crtime + attributes!.ttlSec) * 1000 < Date.now() + clockOffsetMs;
}

/** A filer store. Entries in it are never changed in place, so they can be handed around inside the model. */
export class Store {
  readonly values = new Map<string, Uint8Array>();
  /** The record that overrides every name of a hard link. KvGet finds it under the link's id. */
  readonly links = new Map<string, Entry>();
  readonly #folders = new Map<string, Map<string, Entry>>();

  constructor(
    public signature: number,
    /** Stores do not agree on an order. */
    readonly listsBackwards = false,
    readonly clockOffsetMs = 0,
  ) {}

  find(path: string): Entry | undefined {
    const entry = this.#folders.get(parentOf(path))?.get(nameOf(path));
    const record = this.links.get(linkOf(entry));
    // Expiry logs nothing.
    if (entry && isExpired(entry, this.clockOffsetMs))
      return void this.#folders.get(parentOf(path))!.delete(nameOf(path));
    return record ? { ...record, name: nameOf(path) } : entry;
  }

  list(directory: string, after = ''): Entry[] {
    const names = [...(this.#folders.get(directory)?.keys() ?? [])].sort();
    if (this.listsBackwards) names.reverse();
    return names
      .filter((name) => after === '' || (this.listsBackwards ? name < after : name > after))
      .flatMap((name) => this.find(joinPath(directory, name)) ?? []);
  }

  /** Every entry below `directory` by its path, parents first. */
  tree(directory = '/', found = new Map<string, Entry>()): Map<string, Entry> {
    for (const entry of this.list(directory)) {
      found.set(joinPath(directory, entry.name), entry);
      if (entry.isDirectory) this.tree(joinPath(directory, entry.name), found);
    }
    return found;
  }

  put(path: string, entry: Entry): void {
    const folder = this.#folders.get(parentOf(path)) ?? new Map();
    const formerLink = linkOf(folder.get(entry.name));
    if (linkOf(entry) && !entry.isDirectory) this.links.set(linkOf(entry), entry);
    if (formerLink !== linkOf(entry)) this.#unlink(formerLink);
    this.#folders.set(parentOf(path), folder.set(entry.name, entry));
  }

  /** A name that has moved still counts towards its link. */
  remove(path: string, { moved = false } = {}): void {
    if (!moved) this.#unlink(linkOf(this.find(path)));
    this.#folders.get(parentOf(path))?.delete(nameOf(path));
  }

  removeBelow(directory: string): void {
    for (const path of this.tree(directory).keys()) this.remove(path, { moved: true });
  }

  /** Takes another store's signature and all that it holds. */
  copyFrom(other: Store): this {
    this.signature = other.signature;
    this.restore(other.values);
    for (const held of [this.links, this.#folders]) held.clear();
    for (const [link, record] of other.links) this.links.set(link, record);
    for (const [path, entries] of other.#folders) this.#folders.set(path, new Map(entries));
    return this;
  }

  restore(values: Map<string, Uint8Array>): void {
    this.values.clear();
    for (const [key, value] of values) this.values.set(key, value);
  }

  #unlink(link: string): void {
    const record = this.links.get(link);
    if (!record) return;
    if (record.hardLinkCounter <= 1) this.links.delete(link);
    else this.links.set(link, { ...record, hardLinkCounter: record.hardLinkCounter - 1 });
  }
}
