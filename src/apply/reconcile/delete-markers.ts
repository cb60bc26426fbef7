// In a versioned bucket a delete is a write: a marker that hides the object. Such writes obey the rules for
// deletes, which are --max-delete and --keep-deleted. Paths are relative to both roots.
import type { Change } from '../../plan/change.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { pagesOf } from '../../seaweed/listing.js';
import {
  folderOfKey,
  isDeleteMarker,
  keyOfFolder,
  latestOf,
  pointingAt,
  timeOfVersion,
  versionAt,
} from '../../seaweed/object-versions.js';
import { presentEntry } from '../../seaweed/present-entry.js';
import { stableHash } from '../../support/hash.js';
import { joinPath } from '../../support/paths.js';
import { later, NS_PER_SECOND } from '../../support/time.js';
import type { WriteContext } from '../context.js';
import type { DeleteLimit } from '../delete-limit.js';
import type { TargetTree } from '../tree/target-tree.js';

export interface DeleteMarkersOptions {
  readonly context: Pick<WriteContext, 'source' | 'target' | 'form'>;
  readonly tree: Pick<TargetTree, 'lookup'>;
  readonly deleteLimit: DeleteLimit | undefined;
  /** The target goes on showing what the source hides. */
  readonly withholds: boolean;
}

const MOST_REMEMBERED = 100_000;

export class DeleteMarkers {
  /** Hashes of the files that a walk has created. The marker that it brings with one hides nothing that was there. */
  readonly #created = new Set<number>();

  constructor(
    private readonly options: DeleteMarkersOptions,
    /** Several markers of one object, or a retry, delete it once. */
    private readonly counted = new Set<string>(),
  ) {}

  /** The same for another view of the tree. What one has counted, the other does not count again. */
  on(tree: DeleteMarkersOptions['tree']): DeleteMarkers {
    return tree === this.options.tree ? this : new DeleteMarkers({ ...this.options, tree }, this.counted);
  }

  /** What to write in place of `entry`, if anything. Throws if a marker would pass the limit. */
  async admit(change: Change, entry: Entry, present: Entry | undefined): Promise<Entry | undefined> {
    const { deleteLimit, withholds } = this.options;
    const { path, origin } = change;
    if (entry.isDirectory) return withholds ? this.#keepShowing(path, entry) : entry;
    if (present) return entry;
    if (!versionAt(path) || !isDeleteMarker(entry)) {
      if (origin === 'walk' && this.#created.size < MOST_REMEMBERED) this.#created.add(stableHash(path));
      return entry;
    }
    if (withholds) return origin === 'log' || (await this.#hiddenBy(change)) ? undefined : entry;
    const hidden = await this.#hiddenBy(change);
    if (hidden !== undefined && !this.counted.has(hidden)) {
      deleteLimit?.spend(1);
      if (this.counted.size >= MOST_REMEMBERED) this.counted.clear();
      this.counted.add(hidden);
    }
    return entry;
  }

  /** How many objects these would hide on the target. `writesMarker` is true of each. */
  async countHidden(markers: readonly Change[]): Promise<number> {
    const { tree, context, withholds } = this.options;
    if (withholds) return 0;
    const hidden = await Promise.all(
      markers.map(async (marker) =>
        (await tree.lookup(context.form.targetPath(marker.path))) ? undefined : this.#hiddenBy(marker),
      ),
    );
    return new Set(hidden.filter((path) => path !== undefined)).size;
  }

  /** The file that the target serves for a marker's object, if it serves one. */
  async #hiddenBy({ path, origin }: Change): Promise<string | undefined> {
    const { key = '', versionId } = versionAt(path) ?? {};
    const latest = latestOf(await this.#lookup(folderOfKey(key)));
    if (latest) return latest.isMarker ? undefined : joinPath(folderOfKey(key), latest.name);
    // With versioning suspended the plain file is removed too, and that is what counts.
    if (versionId === 'null' && !this.options.withholds) return undefined;
    const plain = await this.#lookup(key);
    // Only a first copy creates so many.
    const isNew = origin === 'walk' && (this.#created.has(stableHash(key)) || this.#created.size >= MOST_REMEMBERED);
    return plain && !plain.isDirectory && !isNew ? key : undefined;
  }

  /** A folder of versions must not point at a marker that was withheld, nor at nothing while it holds a version. */
  async #keepShowing(path: string, folder: Entry): Promise<Entry> {
    const { source, target, form } = this.options.context;
    const key = keyOfFolder(path);
    if (key === undefined) return folder;
    const latest = latestOf(folder);
    const isRight = latest
      ? !latest.isMarker || (await this.#lookup(joinPath(path, latest.name)))
      : await presentEntry(source, key);
    if (isRight) return folder;

    const plain = await this.#lookup(key);
    let newest: { version?: Entry; timeNs: bigint } | undefined;
    if (plain && !plain.isDirectory) newest = { timeNs: writtenAtNs(plain) };
    for await (const page of pagesOf((after) => target.list(form.targetPath(path), after))) {
      for (const entry of page) {
        const { versionId } = versionAt(joinPath(path, entry.name)) ?? {};
        if (versionId === undefined || versionId === 'null' || isDeleteMarker(entry)) continue;
        const timeNs = timeOfVersion(versionId);
        if (!newest || timeNs > newest.timeNs) newest = { version: entry, timeNs };
      }
    }
    if (!newest) return folder;
    // The pointer holds what encryption hides, on either side.
    const version = newest.version && (await (form.encryptor?.open(newest.version) ?? newest.version));
    return pointingAt(form.recoder?.open(folder, path) ?? folder, version);
  }

  #lookup(path: string): Promise<Entry | undefined> {
    const { tree, context } = this.options;
    return tree.lookup(context.form.targetPath(path));
  }
}

export function writesMarker({ entry, isDirectory, size, path }: Change): boolean {
  if (!entry || isDirectory || size > 0 || !versionAt(path)) return false;
  return isDeleteMarker(entry instanceof Uint8Array ? Entry.decode(entry) : entry);
}

/** A gateway gives an mtime in whole seconds, and a chunk's is exact. */
function writtenAtNs({ attributes, chunks }: Entry): bigint {
  return chunks.map(({ modifiedTsNs }) => modifiedTsNs).reduce(later, BigInt(attributes?.mtime ?? 0) * NS_PER_SECOND);
}
