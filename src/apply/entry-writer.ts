// Makes one path on the target hold one entry: data first, the entry last.
import { markedAsCopy } from '../compare/copy-mark.js';
import { differingFields, isKnownCopy, keepsCreationTime } from '../compare/entry-differences.js';
import { isRecutCopyOf } from '../compare/origins.js';
import { ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { sameChunkIds } from '../seaweed/chunks/layout.js';
import { flatten, flattenAtOnce } from '../seaweed/chunks/manifests.js';
import { hasSse, isLinked } from '../seaweed/entry.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';
import { sameBytes } from '../support/bytes.js';
import { UnresolvedError } from '../support/errors.js';
import { Adoption } from './adoption.js';
import type { WriteContext } from './context.js';
import type { FileCopy } from './data/file-copy.js';
import type { HardLinks, Link } from './hard-links.js';
import { ConflictError, RefusalError, type TargetTree } from './target-tree.js';

export interface Write {
  /** Relative to both roots. */
  readonly path: string;
  /** As the source has it. */
  readonly entry: Entry;
  readonly held: Entry | undefined;
  readonly copy: FileCopy;
  readonly signatures: number[];
  /** What to make of held chunks that are not known to be copies: compare them, ignore them, or trust none at all. */
  readonly heldData: 'examine' | 'ignore' | 'distrust';
}

/** A file is wanted where the target has a folder with entries in it. */
export class FolderInTheWayError extends UnresolvedError {
  constructor() {
    super('refused', 'the target has a folder of that name that is not empty; `repair --prune` replaces it');
  }
}

export class EntryWriter {
  readonly #adoption: Adoption;

  constructor(
    private readonly context: Pick<WriteContext, 'sourceChunks' | 'target' | 'targetChunks' | 'form'>,
    private readonly tree: TargetTree,
    private readonly links: HardLinks,
  ) {
    this.#adoption = new Adoption(context);
  }

  /** False if the target was already right. */
  write(write: Write): Promise<boolean> {
    const { entry, held } = write;
    // To replace a link's last name frees its data, which another name may be about to join.
    const linkIds = held && isLinked(held) ? [held.hardLinkId] : [];
    if (isLinked(entry)) linkIds.push(this.context.form.linkIdOf(entry));
    if (linkIds.length === 0) return this.#write(write);
    // Another name may have changed the link since the caller looked.
    return this.links.exclusively(linkIds, async () =>
      this.#write({ ...write, held: await this.tree.lookup(this.context.form.targetPath(write.path)) }),
    );
  }

  #write(write: Write): Promise<boolean> {
    return write.entry.isDirectory ? this.#writeFolder(write) : this.#writeFile(write);
  }

  /** An S3 object whose key becomes another's prefix is turned into a folder, which keeps and serves its data. */
  async #writeFolder(write: Write): Promise<boolean> {
    const { path, entry, held, copy, signatures } = write;
    const targetPath = this.context.form.targetPath(path);
    const wanted = this.context.form.of(await flatten(entry, this.context.sourceChunks), path, held);
    const folder = held?.isDirectory ? held : undefined;
    // A write below a link's name turns it into a folder that still lists the link's data. Overwriting frees that.
    if (folder && isLinked(folder) && !isLinked(wanted) && folder.chunks.length > 0) {
      throw new UnresolvedError(
        'refused',
        "the target's folder holds the data of a hard link; remove it there, and run `repair`",
      );
    }
    const usable = folder && (await this.#usable(write, wanted, folder));
    if (usable && isKnownCopy(wanted, usable) && this.#differences(path, wanted, usable).length === 0) return false;
    const chunks = await this.#chunksFor(write, wanted, usable, undefined);
    if (held && !folder) await this.tree.remove(targetPath, {}, signatures);
    await this.#commit(targetPath, { ...wanted, chunks }, folder, copy, signatures);
    return true;
  }

  async #writeFile(write: Write): Promise<boolean> {
    const { path, entry, held, copy, signatures } = write;
    const targetPath = this.context.form.targetPath(path);
    const wanted = this.context.form.of(
      flattenAtOnce(entry) ?? (await flatten(entry, this.context.sourceChunks)),
      path,
      held,
    );
    // Overwriting a name would change, or free, what the link's other names hold.
    const mustGoFirst =
      held && (held.isDirectory || (isLinked(held) && !sameBytes(held.hardLinkId, wanted.hardLinkId)));
    const usable = held && !mustGoFirst ? await this.#usable(write, wanted, held) : undefined;
    const differences = usable && isKnownCopy(wanted, usable) ? this.#differences(path, wanted, usable) : undefined;
    if (differences?.length === 0) return false;

    if (differences?.join() !== 'crtime') {
      const link = isLinked(wanted) ? await this.links.join(wanted, held) : undefined;
      if (link) wanted.hardLinkCounter = link.counter;
      const chunks = await this.#chunksFor(write, wanted, usable, link);
      if (mustGoFirst && !(await this.tree.remove(targetPath, {}, signatures))) throw new FolderInTheWayError();
      await this.#commit(targetPath, { ...wanted, chunks }, mustGoFirst ? undefined : held, copy, signatures);
    }
    if (held && !mustGoFirst && keepsCreationTime(wanted) && wanted.attributes?.crtime !== held.attributes?.crtime) {
      await this.#setCreationTime(targetPath, wanted, signatures);
    }
    return true;
  }

  /** The held entry without manifests, if its chunks may be kept. */
  async #usable({ path, heldData }: Write, wanted: Entry, held: Entry): Promise<Entry | undefined> {
    const heldTtl = held.attributes?.ttlSec ?? 0;
    const wantedTtl = wanted.attributes?.ttlSec || this.context.form.allowances(path).ruleTtlSeconds;
    // Chunks in a volume with a TTL would expire under an entry that outlives them.
    if (heldData === 'distrust' || (heldTtl > 0 && heldTtl !== wantedTtl)) return undefined;
    try {
      return await flatten(held, this.context.targetChunks);
    } catch (error) {
      if (error instanceof ChunkUnavailableError) return undefined;
      throw error;
    }
  }

  #chunksFor(write: Write, wanted: Entry, usable: Entry | undefined, link: Link | undefined): Promise<FileChunk[]> {
    const shared = link && write.heldData !== 'distrust' ? link.chunks : [];
    if (!usable || link) return this.#place(write, wanted, usable ? [...usable.chunks, ...shared] : shared);
    if (isRecutCopyOf(wanted.chunks, usable.chunks)) return Promise.resolve(usable.chunks);
    if (write.heldData !== 'examine') return this.#place(write, wanted, usable.chunks);
    return this.#adoption.adopt(wanted, usable).then((adopted) => adopted ?? this.#place(write, wanted, usable.chunks));
  }

  #place({ path, copy }: Write, wanted: Entry, held: readonly FileChunk[]): Promise<FileChunk[]> {
    const destination = { path: this.context.form.targetPath(path), ttlSeconds: wanted.attributes?.ttlSec ?? 0 };
    return copy.place(wanted.chunks, held, destination, this.context.target.configuration.cipher && !hasSse(wanted));
  }

  async #commit(
    path: string,
    entry: Entry,
    previous: Entry | undefined,
    copy: FileCopy,
    signatures: number[],
  ): Promise<void> {
    const wasInDoubt = copy.committing(previous);
    try {
      await this.tree.put(path, markedAsCopy(entry), previous, signatures);
    } catch (error) {
      const isRefused =
        error instanceof ConflictError ||
        error instanceof UnresolvedError ||
        (error instanceof RefusalError &&
          sameChunkIds((await this.tree.lookup(path))?.chunks ?? [], previous?.chunks ?? []));
      if (isRefused && !wasInDoubt) copy.settled();
      throw error;
    }
    if (!wasInDoubt) copy.settled();
    copy.committed(entry.chunks);
  }

  async #setCreationTime(path: string, { attributes }: Entry, signatures: number[]): Promise<void> {
    // Read again, because the filer may have gathered the chunks into manifests.
    const stored = await this.tree.lookup(path);
    if (!stored?.attributes || !attributes || stored.attributes.crtime === attributes.crtime) return;
    const { crtime, crtimeNs } = attributes;
    await this.tree.recreate(path, { ...stored, attributes: { ...stored.attributes, crtime, crtimeNs } }, signatures);
  }

  #differences(path: string, wanted: Entry, held: Entry): string[] {
    const fields = differingFields(wanted, held, this.context.form.allowances(path));
    return sameBytes(unknownFieldsOf(wanted), unknownFieldsOf(held)) ? fields : [...fields, 'unknown'];
  }
}

function unknownFieldsOf({ unknownFields = [], attributes }: Entry): Uint8Array {
  return Buffer.concat([...unknownFields, ...(attributes?.unknownFields ?? [])]);
}
