// The chunks that are on the target and that no entry names yet. The journal lists them, so that the next run can go
// on from them, or free them. A chunk is struck off that list before any entry may name it.
import pLimit from 'p-limit';
import type { StagedList } from '../../checkpoint/journal/format.js';
import type { StagedSource } from '../../checkpoint/journal/journal.js';
import type { LeftData } from '../../checkpoint/journal/left-journal.js';
import type { Lease } from '../../checkpoint/lease.js';
import { copyFinder, placedAt } from '../../compare/chunk-copies.js';
import type { WantedChunk } from '../../encryption/recipe.js';
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { Entry, FuseAttributes } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import type { TargetContext, WriteContext } from '../context.js';
import type { Destination } from './assignments.js';
import type { ChunkLedger, Upload } from './file-copy.js';
import { freeChunks, freeLeftData } from './free-chunks.js';

/** Most small files are journalled sooner than this, and need no line of their own. */
export const LISTED_AFTER_MS = 250;
/** The list is written anew once it lies on this many pages, and on a page more for each hundred chunks. */
const MOST_PAGES = 64;
const CHUNKS_PER_PAGE = 100;
const PROBES_AT_ONCE = 32;

export class StagedChunks implements StagedSource, ChunkLedger {
  /** Has all that is due written to the journal. */
  flush: () => Promise<void> = () => Promise.resolve();
  readonly #unlisted = new Set<Upload>();
  /** With the page that lists each, the oldest first. */
  readonly #listed = new Map<Upload, number>();
  /** What earlier runs have staged and this one has not used, by the id of the source's chunk. */
  readonly #left = new Map<string, Upload>();
  readonly #probing = pLimit(PROBES_AT_ONCE);
  readonly #freeing = new Set<Promise<void>>();
  #struck: string[] = [];
  #listsAll = false;

  constructor(
    private readonly context: TargetContext & Pick<WriteContext, 'form'>,
    private readonly lease: Pick<Lease, 'term'>,
  ) {}

  get firstPage(): number {
    return this.#listed.values().next().value ?? Infinity;
  }

  get isDue(): boolean {
    return this.#unlisted.size + this.#struck.length > 0;
  }

  /** Takes over what an earlier run has left, and gives what is of no use to this one. */
  takeOver(left: readonly LeftData[]): LeftData[] {
    return left.flatMap((data) => {
      const { path, entry, ids } = data;
      const unused = new Set(ids);
      const destination = { path, ttlSeconds: entry.attributes?.ttlSec ?? 0 };
      for (const stored of this.#open(data)?.chunks ?? []) {
        if (this.#left.has(stored.sourceFileId) || !unused.delete(stored.fileId)) continue;
        const chunk = { ...stored, fileId: stored.sourceFileId };
        const upload = {
          chunk,
          stored,
          destination,
          seenAt: -Infinity,
          isJournalled: false,
          term: this.lease.term ?? -1,
        };
        this.#left.set(chunk.fileId, upload);
        this.#unlisted.add(upload);
      }
      return unused.size > 0 ? { ...data, ids: unused } : [];
    });
  }

  /** An earlier run's copy of the chunk, if it lies where this file's data may. */
  reuse(chunk: WantedChunk, destination: Destination, seal: boolean): Upload | undefined {
    const upload = this.#left.size > 0 ? this.#left.get(fileIdOf(chunk)) : undefined;
    if (!upload || !this.#isAlike(upload.destination, destination)) return undefined;
    const stored = copyFinder([placedAt(upload.chunk, upload.stored)])(chunk);
    if (!stored || (seal && stored.cipherKey.length === 0)) return undefined;
    this.#left.delete(fileIdOf(chunk));
    upload.stored = stored;
    return upload;
  }

  /** `isUrgent` for a chunk of a file that may take long. */
  add(upload: Upload, isUrgent: boolean): void {
    upload.term = this.lease.term ?? -1;
    this.#unlisted.add(upload);
    if (!isUrgent) return;
    this.#listsAll = true;
    void this.flush();
  }

  has(upload: Upload): boolean {
    return this.#listed.has(upload) || this.#unlisted.has(upload);
  }

  /** True if the journal lists it, so that a `flush` must follow before an entry may name it. */
  strike(upload: Upload): boolean {
    if (this.#unlisted.delete(upload) || !this.#listed.delete(upload)) return false;
    this.#struck.push(upload.stored.fileId);
    return true;
  }

  /** One attempt. `volume.fsck` removes a chunk that no entry names, and a TTL lets it expire. */
  isStillThere({ chunk, stored }: Upload): Promise<boolean> {
    const { targetChunks } = this.context;
    return this.#probing(async () => (await targetChunks.has(placedAt(chunk, stored))) !== false);
  }

  /** False if another runner may have had the job meanwhile, and made an entry of it from the journal. */
  isOurs({ term }: Upload): boolean {
    return term === undefined || term === this.lease.term;
  }

  /** For an upload whose assignment is not known. */
  free({ stored }: Upload): void {
    const freeing = freeChunks(this.context, [stored.fileId]).finally(() => this.#freeing.delete(freeing));
    this.#freeing.add(freeing);
  }

  /** For when the job has caught up, so that no change is left to need what earlier runs have staged. */
  async freeLeft(): Promise<void> {
    const uploads = [...this.#left.values()].filter((upload) => this.isOurs(upload));
    this.#left.clear();
    const ids = (list: Upload[]): Set<string> => new Set(list.map(({ stored }) => stored.fileId));
    await freeLeftData(
      this.context,
      [...byDestination(uploads)].map(([{ path }, list]) => ({ path, ids: ids(list) })),
    );
    for (const upload of uploads) this.strike(upload);
  }

  /** For the run's end: has the journal list all that is staged. */
  async close(): Promise<void> {
    this.#listsAll = true;
    await Promise.all([this.isDue && this.flush(), ...this.#freeing]);
  }

  collect(page: number): ReturnType<StagedSource['collect']> {
    const dueAt = this.#listsAll ? Infinity : performance.now() - LISTED_AFTER_MS;
    const isScattered = page - this.firstPage > MOST_PAGES + this.#listed.size / CHUNKS_PER_PAGE;
    const again = isScattered ? [...this.#listed.keys()] : [];
    const uploads = [...again];
    for (const upload of this.#unlisted) {
      if (upload.seenAt > dueAt) break;
      uploads.push(upload);
      this.#unlisted.delete(upload);
      this.#listed.set(upload, page);
    }
    const struck = this.#struck;
    [this.#struck, this.#listsAll] = [[], false];
    const onStored = (): void => {
      for (const upload of again) if (this.#listed.has(upload)) this.#listed.set(upload, page);
    };
    return { staged: [...byDestination(uploads)].map(([to, list]) => this.#listOf(to, list)), struck, onStored };
  }

  #listOf({ path, ttlSeconds }: Destination, uploads: readonly Upload[]): StagedList {
    // End to end, so that none hides another.
    let offset = 0;
    const chunks = uploads.map(({ chunk, stored }) => ({
      ...placedAt(chunk, stored),
      offset: (offset += chunk.size) - chunk.size,
    }));
    const entry = Entry.create({ chunks, attributes: FuseAttributes.create({ ttlSec: ttlSeconds }) });
    return { path, entry: Entry.encode(this.context.form.encryptor?.encrypt(entry, path) ?? entry) };
  }

  /** Undefined unless it was listed under the keys that this run would use. */
  #open({ path, entry }: LeftData): Entry | undefined {
    const { encryptor } = this.context.form;
    if (!encryptor) return isEncrypted(entry) ? undefined : entry;
    const opened = encryptor.openAtOnce(entry);
    try {
      return opened && encryptor.standingOf(opened, path) === 'sound' ? opened : undefined;
    } catch (error) {
      if (error instanceof UnresolvedError) return undefined;
      throw error;
    }
  }

  #isAlike(a: Destination, b: Destination): boolean {
    const { rules, form } = this.context;
    const isSameTenant = form.encryptor?.tenantAt(a.path) === form.encryptor?.tenantAt(b.path);
    return a.ttlSeconds === b.ttlSeconds && rules.zoneOf(a.path) === rules.zoneOf(b.path) && isSameTenant;
  }
}

function byDestination(uploads: readonly Upload[]): Map<Destination, Upload[]> {
  const groups = new Map<Destination, Upload[]>();
  for (const upload of uploads) {
    const group = groups.get(upload.destination);
    if (group) group.push(upload);
    else groups.set(upload.destination, [upload]);
  }
  return groups;
}
