import type { Cluster } from '../../seaweed/cluster.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { pagesOf } from '../../seaweed/listing.js';
import { toHex } from '../../support/bytes.js';
import { nameOf, parentOf } from '../../support/paths.js';
import type { Removal, TargetTree } from './target-tree.js';

/** Beyond this the oldest folders' changes are forgotten, and a path that changes again may be listed twice. */
const REMEMBERED_ENTRIES = 100_000;

/** The target as it would be: changes are kept in memory, over the real tree. */
export class DryRunTree implements TargetTree {
  readonly #folders = new Map<string, Map<string, Entry | undefined>>();
  readonly #links = new Map<string, Entry>();
  readonly #dropped = new Set<string>();
  #count = 0;

  constructor(private readonly target: Cluster) {}

  async lookup(path: string): Promise<Entry | undefined> {
    const changes = this.#folders.get(parentOf(path));
    if (changes?.has(nameOf(path))) return changes.get(nameOf(path));
    for (const dropped of this.#dropped) if (path.startsWith(`${dropped}/`)) return undefined;
    return this.target.lookup(path);
  }

  linkRecord(linkId: Uint8Array): Promise<Entry | undefined> {
    return Promise.resolve(this.#links.get(toHex(linkId)));
  }

  checkWritable(): Promise<void> {
    return Promise.resolve();
  }

  put(path: string, entry: Entry): Promise<void> {
    this.#set(path, entry);
    if (isLinked(entry) && this.#links.size < REMEMBERED_ENTRIES) this.#links.set(toHex(entry.hardLinkId), entry);
    return Promise.resolve();
  }

  recreate(path: string, entry: Entry): Promise<void> {
    return this.put(path, entry);
  }

  async move(from: string, to: string): Promise<boolean> {
    this.#set(to, await this.lookup(from));
    this.#set(from, undefined);
    return true;
  }

  async remove(path: string, { recursive }: Removal): Promise<boolean> {
    if (recursive) this.#dropped.add(path);
    else if ((await this.lookup(path))?.isDirectory && !(await this.#isEmpty(path))) return false;
    this.#set(path, undefined);
    return true;
  }

  async #isEmpty(folder: string): Promise<boolean> {
    const changes = this.#folders.get(folder) ?? new Map<string, undefined>();
    if ([...changes.values()].some((entry) => entry !== undefined)) return false;
    for await (const page of pagesOf((after) => this.target.list(folder, after)))
      if (page.some((entry) => !changes.has(entry.name))) return false;
    return true;
  }

  #set(path: string, entry: Entry | undefined): void {
    for (const [folder, changes] of this.#folders) {
      if (this.#count < REMEMBERED_ENTRIES) break;
      this.#count -= changes.size;
      this.#folders.delete(folder);
    }
    const changes = this.#folders.get(parentOf(path)) ?? new Map<string, Entry | undefined>();
    if (!changes.has(nameOf(path))) this.#count++;
    this.#folders.set(parentOf(path), changes.set(nameOf(path), entry));
  }
}
