// Makes one path on the target hold one entry: data first, the entry last.
import { markedAsCopy } from '../compare/copy-mark.js';
import { differingFields, isKnownCopy, keepsCreationTime } from '../compare/entry-differences.js';
import { isRecutCopyOf } from '../compare/origins.js';
import { keyingOf } from '../encryption/recipe.js';
import { refuseExposure } from '../encryption/recoder.js';
import { ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { sameChunkIds } from '../seaweed/chunks/layout.js';
import { flatten, flattenAtOnce } from '../seaweed/chunks/manifests.js';
import { hasSse, isLinked } from '../seaweed/entry.js';
import type { Entry, FileChunk } from '../seaweed/generated/filer.js';
import { dataTtlSeconds } from '../seaweed/ttl.js';
import { sameBytes } from '../support/bytes.js';
import { UnresolvedError } from '../support/errors.js';
import { Adoption } from './adoption.js';
import type { WriteContext } from './context.js';
import type { FileCopy } from './data/file-copy.js';
import type { HardLinks, Link } from './hard-links.js';
import type { Lacking } from './holdings.js';
import { ConflictError, isSureRefusal, RefusalError, type TargetTree } from './target-tree.js';

export interface Write {
  /** Relative to both roots. */
  readonly path: string;
  /** As the source has it. */
  readonly entry: Entry;
  readonly held: Entry | undefined;
  /** Of `held`. */
  readonly lacking: Lacking;
  readonly copy: FileCopy;
  readonly signatures: number[];
  /** What to make of held chunks that are not known to be copies: compare them, ignore them, or trust none at all. */
  readonly heldData: 'examine' | 'ignore' | 'distrust';
}

/** A write, once the held entry is judged. */
interface JudgedWrite extends Write {
  /** It must be written again even if no field differs. */
  readonly isStale?: boolean;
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

  /** Whether a write that failed with this error has surely stored nothing. */
  async isRefusal(error: unknown, targetPath: string, previous: Entry | undefined): Promise<boolean> {
    if (!(error instanceof RefusalError)) return isSureRefusal(error);
    return sameChunkIds((await this.tree.lookup(targetPath))?.chunks ?? [], previous?.chunks ?? []);
  }

  #write(write: Write): Promise<boolean> {
    return write.entry.isDirectory ? this.#writeFolder(write) : this.#writeFile(write);
  }

  /** An S3 object whose key becomes another's prefix is turned into a folder, which keeps and serves its data. */
  async #writeFolder(asked: Write): Promise<boolean> {
    const { path, entry, held, copy, signatures } = asked;
    const targetPath = this.context.form.targetPath(path);
    const wanted = this.context.form.of(await flatten(entry, this.context.sourceChunks), path, held);
    const write = this.#judged(asked, wanted);
    const folder = held?.isDirectory ? held : undefined;
    // A write below a link's name turns it into a folder that still lists the link's data. Overwriting frees that.
    if (folder && isLinked(folder) && !isLinked(wanted) && folder.chunks.length > 0) {
      throw new UnresolvedError(
        'refused',
        "the target's folder holds the data of a hard link; remove it there, and run `repair`",
      );
    }
    const isHollow = write.lacking.size > 0;
    const usable = folder && (await this.#usable(write, wanted, folder));
    const isKnown = usable && !isHollow && !write.isStale && isKnownCopy(wanted, usable);
    if (isKnown && this.#differences(path, wanted, usable).length === 0) return false;
    const placed = await completed({ ...wanted, chunks: await this.#chunksFor(write, wanted, usable, undefined) });
    const mustGoFirst = held && (!folder || isHollow);
    if (mustGoFirst && !(await this.#makeWay(write))) {
      throw new UnresolvedError(
        'refused',
        "the target's folder names data that the target lacks; delete its entry there without its data, and run `repair`",
      );
    }
    await this.#commit(targetPath, placed, mustGoFirst ? undefined : folder, copy, signatures);
    return true;
  }

  async #writeFile(asked: Write): Promise<boolean> {
    const { path, entry, held, copy, signatures } = asked;
    const { form, sourceChunks } = this.context;
    const targetPath = form.targetPath(path);
    const wanted = form.of(flattenAtOnce(entry) ?? (await flatten(entry, sourceChunks)), path, held);
    const write = this.#judged(asked, wanted);
    const isHollow = write.lacking.size > 0;
    const isOther = held && cannotBecome(held, wanted, this.#ttlSecondsOf(path, wanted));
    const usable = held && !isOther ? await this.#usable(write, wanted, held) : undefined;
    const isKnown = usable && !isHollow && !write.isStale && isKnownCopy(wanted, usable);
    if (isKnown && this.#differences(path, wanted, usable).length === 0) return false;

    // Stated outright, so that entry and data agree even if the target's rule changes meanwhile.
    const ttlSec = this.#ttlSecondsOf(path, wanted);
    if (wanted.attributes && wanted.attributes.ttlSec !== ttlSec) wanted.attributes = { ...wanted.attributes, ttlSec };
    const link = isLinked(wanted) ? await this.#join(targetPath, wanted, held) : undefined;
    if (link) wanted.hardLinkCounter = link.counter;
    let placed = { ...wanted, chunks: await this.#chunksFor(write, wanted, usable, link) };
    if (keyingOf(placed)) placed = await completed(placed);
    if (link) await this.links.checkUnchanged(wanted, link);
    const mustGoFirst = held && (isOther || isHollow);
    if (mustGoFirst && !(await this.#makeWay(write))) throw new FolderInTheWayError();
    // Only the write itself may lie between the last look and another process's name.
    if (link && mustGoFirst && !sameBytes(held.hardLinkId, wanted.hardLinkId))
      await this.links.checkUnchanged(wanted, link);
    const previous = mustGoFirst ? undefined : held;
    if (!previous || !keepsCreationTime(wanted) || wanted.attributes?.crtime === previous.attributes?.crtime) {
      await this.#commit(targetPath, placed, previous, copy, signatures);
      return true;
    }
    // Also if nothing else differs: it shows that the path takes writes, before the entry is removed to be made anew.
    await this.#commit(targetPath, outliving(placed, previous), previous, copy, signatures);
    await this.#setCreationTime(targetPath, wanted, signatures);
    return true;
  }

  /** With --encrypt, no chunk is kept that was not sealed for this file's tenant. Without it, none is made plain. */
  #judged(write: Write, wanted: Entry): JudgedWrite {
    const { path, held, heldData } = write;
    const { form } = this.context;
    if (!held) return write;
    if (!form.encryptor) {
      refuseExposure(wanted, held, form.targetPath(path));
      return write;
    }
    const standing = form.encryptor.standingOf(held, form.targetPath(path));
    const isDistrusted = standing === 'unusable' || heldData === 'distrust';
    return { ...write, heldData: isDistrusted ? 'distrust' : 'ignore', isStale: standing !== 'sound' };
  }

  async #join(targetPath: string, wanted: Entry, held: Entry | undefined): Promise<Link> {
    const { encryptor } = this.context.form;
    const link = await this.links.join(wanted, held);
    if (!link.record) return link;
    if (!encryptor) {
      refuseExposure(wanted, link.record, targetPath);
      return link;
    }
    if (wanted.hardLinkCounter > 1) encryptor.refuseSpanningLink(link.record, targetPath);
    return encryptor.standingOf(link.record, targetPath) === 'unusable' ? { ...link, chunks: [] } : link;
  }

  /** Removes the held entry. False for a folder that is not empty. */
  async #makeWay({ path, lacking, signatures }: Write): Promise<boolean> {
    const targetPath = this.context.form.targetPath(path);
    await this.tree.checkWritable(targetPath);
    return this.tree.remove(targetPath, { keepData: lacking.size > 0 }, signatures);
  }

  /** The entry's own, or else what the target's rule gives it. */
  #ttlSecondsOf(path: string, wanted: Entry): number {
    if (wanted.isDirectory || wanted.remoteEntry) return 0;
    return wanted.attributes?.ttlSec || this.context.form.allowances(path).ruleTtlSeconds;
  }

  /** The held entry without manifests, if its chunks may be kept. */
  async #usable({ path, heldData }: Write, wanted: Entry, held: Entry): Promise<Entry | undefined> {
    const heldTtl = held.attributes?.ttlSec ?? 0;
    const wantedTtl = this.#ttlSecondsOf(path, wanted);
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
    const { lacking } = write;
    const shared = link && write.heldData !== 'distrust' ? link.chunks : [];
    if (lacking.size > 0) {
      const own = usable ? this.#adoption.adoptRest(wanted, usable, lacking) : [];
      return this.#place(write, wanted, [...own, ...shared.filter((chunk) => !lacking.has(fileIdOf(chunk)))]);
    }
    if (!usable || link) return this.#place(write, wanted, usable ? [...usable.chunks, ...shared] : shared);
    if (isRecutCopyOf(wanted.chunks, usable.chunks)) return Promise.resolve(usable.chunks);
    if (write.heldData !== 'examine') return this.#place(write, wanted, usable.chunks);
    return this.#adoption.adopt(wanted, usable).then((adopted) => adopted ?? this.#place(write, wanted, usable.chunks));
  }

  #place({ path, copy }: Write, wanted: Entry, held: readonly FileChunk[]): Promise<FileChunk[]> {
    const { form } = this.context;
    const ttlSeconds = dataTtlSeconds(wanted, form.allowances(path).ruleTtlSeconds);
    const destination = { path: form.targetPath(path), ttlSeconds };
    const seal = form.encryptor !== undefined || (this.context.target.configuration.cipher && !hasSse(wanted));
    return copy.place(wanted.chunks, held, destination, seal);
  }

  #commit(
    path: string,
    entry: Entry,
    previous: Entry | undefined,
    copy: FileCopy,
    signatures: number[],
  ): Promise<void> {
    const writing = this.tree.put(path, markedAsCopy(entry), previous, signatures);
    return copy.commit(writing, entry.chunks, previous, (error) => this.isRefusal(error, path, previous));
  }

  async #setCreationTime(path: string, { attributes }: Entry, signatures: number[]): Promise<void> {
    // Read again, because the chunks may have been folded into manifests.
    const stored = await this.tree.lookup(path);
    if (!stored) throw new ConflictError('failed', 'the entry was gone from the target right after it was written');
    if (!stored.attributes || !attributes) return;
    const { crtime, crtimeNs, ttlSec } = attributes;
    if (stored.attributes.crtime === crtime && (ttlSec === 0 || stored.attributes.ttlSec === ttlSec)) return;
    const remade = { ...stored, attributes: { ...stored.attributes, crtime, crtimeNs, ttlSec } };
    await this.tree.recreate(path, remade, signatures);
  }

  #differences(path: string, wanted: Entry, held: Entry): string[] {
    const fields = differingFields(wanted, held, this.context.form.allowances(path));
    return sameBytes(unknownFieldsOf(wanted), unknownFieldsOf(held)) ? fields : [...fields, 'unknown'];
  }
}

async function completed(placed: Entry): Promise<Entry> {
  return (await keyingOf(placed)?.complete(placed)) ?? placed;
}

/** Whether an overwrite would go wrong, so that the held entry must be removed first. */
function cannotBecome(held: Entry, wanted: Entry, ttlSeconds: number): boolean {
  if (held.isDirectory) return true;
  // It would change, or free, what the link's other names hold.
  if (isLinked(held)) return !sameBytes(held.hardLinkId, wanted.hardLinkId);
  // The link would expire by the old file's creation time, and cannot be made anew afterwards.
  return isLinked(wanted) && ttlSeconds > 0 && held.attributes?.crtime !== wanted.attributes?.crtime;
}

/** An overwrite keeps the old creation time, from which a TTL counts. This entry still expires when it should. */
function outliving(wanted: Entry, previous: Entry): Entry {
  const { attributes } = wanted;
  if (!attributes?.ttlSec) return wanted;
  const headStart = Math.max(0, attributes.crtime - (previous.attributes?.crtime ?? 0));
  return { ...wanted, attributes: { ...attributes, ttlSec: Math.min(2 ** 31 - 1, attributes.ttlSec + headStart) } };
}

function unknownFieldsOf({ unknownFields = [], attributes }: Entry): Uint8Array {
  return Buffer.concat([...unknownFields, ...(attributes?.unknownFields ?? [])]);
}
