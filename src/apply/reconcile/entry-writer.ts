// Writes one entry: first it stages the data, which no reader sees, and then it commits the entry.
import { isCopy, markedAsCopy } from '../../compare/copy-mark.js';
import { differingFields, isKnownCopy } from '../../compare/entry-differences.js';
import { isRecutCopyOf } from '../../compare/chunk-copies.js';
import { keyingOf } from '../../encryption/recipe.js';
import { refuseExposure, refuseHiding } from '../../encryption/recoder.js';
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { sameChunkIds } from '../../seaweed/chunks/layout.js';
import { flatten, flattenAtOnce } from '../../seaweed/chunks/manifests.js';
import { hasSse, isLinked } from '../../seaweed/entry.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { dataTtlSeconds } from '../../seaweed/ttl.js';
import { sameBytes } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';
import { invariant } from '../../support/invariant.js';
import type { WriteContext } from '../context.js';
import type { FileCopy } from '../data/file-copy.js';
import { isSureRefusal, RefusalError, type TargetTree } from '../tree/target-tree.js';
import { Adoption } from './adoption.js';
import { outliving, setCreationTime } from './creation-time.js';
import type { Found } from './decide.js';
import { canBecome, decideWrite, type WritePlan } from './decide-write.js';
import type { HardLinks, Link } from './hard-links.js';
import { NONE_MISSING } from './missing-chunks.js';

/** What to make of the target's chunks that are not known to be copies: compare them, ignore them, or trust none at all. */
type UnknownData = 'examine' | 'ignore' | 'distrust';

export interface Write {
  /** Relative to both roots. */
  readonly path: string;
  /** As the source has it. */
  readonly entry: Entry;
  readonly found: Found | undefined;
  readonly copy: FileCopy;
  readonly signatures: number[];
  readonly unknownData: UnknownData;
  /** Takes what staging has prepared, and gives it to a commit that finds the very same entry at the path. */
  readonly memo?: { prepared: Prepared | undefined };
  /** Called before the target is changed. */
  announce?(): Promise<void> | undefined;
}

/** An entry whose data is on the target, and how it is to replace `present`. */
export interface Prepared {
  /** As the source has it, and in the target's form, and that with the target's chunks. */
  readonly entry: Entry;
  readonly wanted: Entry;
  readonly staged: Entry;
  readonly present: Entry | undefined;
  readonly plan: WritePlan;
  readonly link: Link | undefined;
}

/** A file is wanted where the target has a folder with entries in it. */
export class FolderInTheWayError extends UnresolvedError {
  constructor() {
    super('refused', 'the target has a folder of that name that is not empty; `repair --prune` replaces it');
  }
}

const LINKED_FOLDER = "the target's folder holds the data of a hard link; remove it there, and run `repair`";
const HOLLOW_FOLDER =
  "the target's folder names data that the target lacks; delete its entry there without its data, and run `repair`";

/** Of the source's entries with manifests. A commit must not need the source, so it finds what staging has read. */
const FLATTENED = new WeakMap<Entry, Entry>();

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
    const { path, entry, found } = write;
    // To replace a link's last name frees its data, which another name may be about to join.
    const linkIds = found && isLinked(found.entry) ? [found.entry.hardLinkId] : [];
    if (isLinked(entry)) linkIds.push(this.context.form.linkIdOf(entry));
    if (linkIds.length === 0) return this.#write(write);
    return this.links.exclusively(linkIds, async () => {
      // Another name may have changed the link since the path was observed.
      const stored = await this.tree.lookup(this.context.form.targetPath(path));
      const missingChunks = found?.missingChunks ?? NONE_MISSING;
      return this.#write({ ...write, found: stored && { path, entry: stored, missingChunks } });
    });
  }

  async #write(asked: Write): Promise<boolean> {
    const { entry, found, memo } = asked;
    const earlier = memo?.prepared;
    const isRepeat = earlier?.entry === entry && earlier.present === found?.entry;
    const prepared = isRepeat ? earlier : await this.#prepare(asked);
    // A hard link's other names may change it before the commit.
    if (memo) memo.prepared = asked.copy.isStaging && !prepared?.link ? prepared : undefined;
    return prepared !== undefined && this.#commit(asked, prepared);
  }

  /**
   * Copies the data. Undefined if the target is already right. A folder may have data too: an S3 object whose key becomes
   * another's prefix is turned into one.
   */
  async #prepare(asked: Write): Promise<Prepared | undefined> {
    const { path, entry, found } = asked;
    const { form } = this.context;
    const targetPath = form.targetPath(path);
    const present = found?.entry;
    const wanted = form.of(flattenAtOnce(entry) ?? (await this.#flatten(entry)), path, present);
    const ttlSec = this.#ttlSecondsOf(path, wanted);
    const isHollow = Boolean(found?.missingChunks.size);
    const { write, isStale } = found ? this.#withTrust(asked, found, wanted) : { write: asked, isStale: false };
    const plan = decideWrite(wanted, present, isHollow, ttlSec);
    if (plan === 'refuse linked folder') throw new UnresolvedError('refused', LINKED_FOLDER);
    const usable =
      present && canBecome(present, wanted, ttlSec) ? await this.#usable(write, present, ttlSec) : undefined;
    if (usable && !isHollow && !isStale && this.#isSame(path, wanted, usable)) return undefined;

    // Stated outright, so that entry and data agree even if the target's rule changes meanwhile.
    if (wanted.attributes && wanted.attributes.ttlSec !== ttlSec) wanted.attributes = { ...wanted.attributes, ttlSec };
    const link = isLinked(wanted) && !wanted.isDirectory ? await this.#join(targetPath, wanted, present) : undefined;
    if (link) wanted.hardLinkCounter = link.counter;
    let staged = { ...wanted, chunks: await this.#stage(write, wanted, usable, link) };
    invariant(isKnownCopy(wanted, staged), 'an entry is committed only with a copy of each of its chunks', targetPath);
    const keying = keyingOf(staged);
    if (keying) staged = await keying.complete(staged);
    return { entry, present, wanted, staged, plan, link };
  }

  async #commit(asked: Write, prepared: Prepared): Promise<true> {
    const { path, found, copy, signatures } = asked;
    const { present, wanted, plan, link } = prepared;
    let { staged } = prepared;
    const targetPath = this.context.form.targetPath(path);
    const isHollow = Boolean(found?.missingChunks.size);
    const announcing = asked.announce?.();
    if (announcing) await announcing;
    const claiming = copy.claim();
    if (claiming) await claiming;
    if (link) await this.links.checkUnchanged(wanted, link);
    if (present && plan === 'make way, put') {
      await this.tree.checkWritable(targetPath);
      if (!(await this.tree.remove(targetPath, { keepData: isHollow, ifStill: present }, signatures)))
        throw wanted.isDirectory ? new UnresolvedError('refused', HOLLOW_FOLDER) : new FolderInTheWayError();
      // Only the write itself may lie between the last look and another process's name.
      if (link && !sameBytes(present.hardLinkId, wanted.hardLinkId)) await this.links.checkUnchanged(wanted, link);
    }
    let previous = plan === 'make way, put' ? undefined : present;
    if (link) previous = await this.#joinFirst(targetPath, staged, link, previous, signatures);
    if (previous && plan === 'put, set creation time') staged = outliving(staged, previous);
    const putting = this.tree.put(targetPath, markedAsCopy(staged), previous, signatures);
    await copy.commit(putting, staged.chunks, previous, (error) => this.#isRefusal(error, targetPath, previous));
    if (plan === 'put, set creation time') await setCreationTime(this.tree, targetPath, wanted, signatures);
    return true;
  }

  async #flatten(entry: Entry): Promise<Entry> {
    const flat = FLATTENED.get(entry) ?? (await flatten(entry, this.context.sourceChunks));
    FLATTENED.set(entry, flat);
    return flat;
  }

  /**
   * With --encrypt, no chunk is kept that was not sealed for this file's tenant. Without it, none is made plain.
   * A stale entry must be written again even if no field differs.
   */
  #withTrust(write: Write, found: Found, wanted: Entry): { write: Write; isStale: boolean } {
    const { path, unknownData } = write;
    const { form } = this.context;
    if (!form.encryptor) {
      refuseExposure(wanted, found.entry, form.targetPath(path));
      if (isEncrypted(wanted) && !isCopy(found.entry)) refuseHiding(found.entry, form.targetPath(path));
      return { write, isStale: false };
    }
    const standing = form.encryptor.standingOf(found.entry, form.targetPath(path));
    const isDistrusted = standing === 'unusable' || unknownData === 'distrust';
    return { write: { ...write, unknownData: isDistrusted ? 'distrust' : 'ignore' }, isStale: standing !== 'sound' };
  }

  async #join(targetPath: string, wanted: Entry, present: Entry | undefined): Promise<Link> {
    const { encryptor } = this.context.form;
    const link = await this.links.join(wanted, present);
    const { record } = link;
    if (!record) return link;
    if (!encryptor) refuseExposure(wanted, record, targetPath);
    else if (wanted.hardLinkCounter > 1) encryptor.refuseSpanningLink(record, targetPath);
    const isUsable =
      hasDataFor(record, wanted.attributes?.ttlSec ?? 0) && encryptor?.standingOf(record, targetPath) !== 'unusable';
    return isUsable ? link : { ...link, chunks: [] };
  }

  /**
   * A filer frees only the chunks that a put drops from the entry at its own path. So a new name that also changes the
   * link's data first joins the link as it is. Gives what the path has afterwards.
   */
  async #joinFirst(
    path: string,
    staged: Entry,
    link: Link,
    previous: Entry | undefined,
    signatures: number[],
  ): Promise<Entry | undefined> {
    const staying = new Set(staged.chunks.map(fileIdOf));
    const stays = (chunk: FileChunk): boolean => staying.has(fileIdOf(chunk));
    if (!link.record || link.chunks.every(stays) || (previous && (isLinked(previous) || previous.chunks.some(stays))))
      return previous;
    const { name, hardLinkId, hardLinkCounter } = staged;
    await this.tree.put(path, { ...link.record, name, hardLinkId, hardLinkCounter }, previous, signatures);
    return this.tree.lookup(path);
  }

  /** The entry's own, or else what the target's rule gives it. */
  #ttlSecondsOf(path: string, wanted: Entry): number {
    if (wanted.isDirectory || wanted.remoteEntry) return 0;
    return wanted.attributes?.ttlSec || this.context.form.allowances(path).ruleTtlSeconds;
  }

  /** The target's entry without manifests, if its chunks may be kept. */
  async #usable({ unknownData }: Write, present: Entry, wantedTtl: number): Promise<Entry | undefined> {
    if (unknownData === 'distrust' || !hasDataFor(present, wantedTtl)) return undefined;
    try {
      return await flatten(present, this.context.targetChunks);
    } catch (error) {
      if (error instanceof ChunkUnavailableError) return undefined;
      throw error;
    }
  }

  #isSame(path: string, wanted: Entry, present: Entry): boolean {
    return (
      isKnownCopy(wanted, present) &&
      differingFields(wanted, present, this.context.form.allowances(path)).length === 0 &&
      sameBytes(unknownFieldsOf(wanted), unknownFieldsOf(present))
    );
  }

  /** Gives the entry's chunks on the target. Only those are copied that neither the old entry nor the link has. */
  #stage(write: Write, wanted: Entry, usable: Entry | undefined, link: Link | undefined): Promise<FileChunk[]> {
    const { found, unknownData } = write;
    const shared = link && unknownData !== 'distrust' ? link.chunks : [];
    if (found?.missingChunks.size) {
      const own = usable ? this.#adoption.adoptRest(wanted, usable, found.missingChunks) : [];
      return this.#copy(write, wanted, [
        ...own,
        ...shared.filter((chunk) => !found.missingChunks.has(fileIdOf(chunk))),
      ]);
    }
    if (!usable || link) return this.#copy(write, wanted, usable ? [...usable.chunks, ...shared] : shared);
    if (isRecutCopyOf(wanted.chunks, usable.chunks)) return Promise.resolve(usable.chunks);
    if (unknownData !== 'examine') return this.#copy(write, wanted, usable.chunks);
    return this.#adoption.adopt(wanted, usable).then((adopted) => adopted ?? this.#copy(write, wanted, usable.chunks));
  }

  #copy({ path, copy }: Write, wanted: Entry, reusable: readonly FileChunk[]): Promise<FileChunk[]> {
    const { form } = this.context;
    const ttlSeconds = dataTtlSeconds(wanted, form.allowances(path).ruleTtlSeconds);
    const destination = { path: form.targetPath(path), ttlSeconds };
    const seal = form.encryptor !== undefined || (this.context.target.configuration.cipher && !hasSse(wanted));
    return copy.place(wanted.chunks, reusable, destination, seal);
  }

  /** Whether a write that failed with this error has surely stored nothing. */
  async #isRefusal(error: unknown, targetPath: string, previous: Entry | undefined): Promise<boolean> {
    if (!(error instanceof RefusalError)) return isSureRefusal(error);
    return sameChunkIds((await this.tree.lookup(targetPath))?.chunks ?? [], previous?.chunks ?? []);
  }
}

/** Chunks in a volume with a TTL would expire under an entry that outlives them. */
function hasDataFor({ attributes }: Entry, ttlSeconds: number): boolean {
  return !attributes?.ttlSec || attributes.ttlSec === ttlSeconds;
}

function unknownFieldsOf({ unknownFields = [], attributes }: Entry): Uint8Array {
  return Buffer.concat([...unknownFields, ...(attributes?.unknownFields ?? [])]);
}
