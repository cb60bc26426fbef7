// What a filer does with a change: to its store, to the volumes and to its log.
import { isDeepStrictEqual } from 'node:util';
import { Entry, type FileChunk, FuseAttributes, type WriteCondition } from '../../../src/seaweed/generated/filer.js';
import type { Mutation } from '../../../src/seaweed/transport.js';
import { joinPath, nameOf, parentOf } from '../../../src/support/paths.js';
import { endOf, hiddenChunks, idOf, withBothIds, withoutTextIds } from './chunks.js';
import type { ModelFiler } from './filer.js';
import { readOnlyRefusal } from './rules.js';
import { linkOf } from './store.js';

export const BUCKETS = '/buckets';
export const DIRECTORY_BIT = 2 ** 31;
const [NONE, IF_NOT_EXISTS, IF_EXISTS, IF_CHUNKS_EQUAL, IF_ENTRY_EQUAL] = [0, 1, 2, 9, 10];

class Refusal extends Error {}

export function bucketOf(path: string): string {
  return path.startsWith(`${BUCKETS}/`) ? path.split('/')[2] : '';
}

/** Gives the filer's error text, or ''. */
export function mutate(filer: ModelFiler, mutation: Mutation): string {
  const [[kind, request]] = Object.entries(mutation);
  try {
    new Change(filer, request)[kind](request);
    return '';
  } catch (error) {
    if (error instanceof Refusal) return error.message;
    throw error;
  }
}

class Change {
  readonly store;
  readonly volumes;

  constructor(
    readonly filer: ModelFiler,
    readonly origin: { isFromOtherCluster?: boolean; signatures: number[] },
  ) {
    this.store = filer.store;
    this.volumes = filer.cluster.volumes;
  }

  create({ directory, entry, condition, skipCheckParentDirectory }) {
    const path = joinPath(directory, entry.name);
    this.#requireWritable(path);
    this.#require(condition, path);
    this.#write(path, entry, { makeParents: !skipCheckParentDirectory, tidy: true });
  }

  update({ directory, entry, condition, expectedExtended }) {
    const path = joinPath(directory, entry.name);
    const old = this.store.find(path);
    if (!old) throw new Refusal(`not found ${path}: filer: no entry is found in filer store`);
    for (const [key, value] of expectedExtended) {
      if (Buffer.compare(old.extended.get(key) ?? Buffer.alloc(0), value) !== 0) {
        throw new Refusal(`extended attribute "${key}" changed`);
      }
    }
    this.#require(condition, path);
    if (!isDeepStrictEqual(normalized(entry), old)) this.#write(path, entry, { makeParents: false, tidy: true });
  }

  delete({ directory, name, isDeleteData, isRecursive = false }) {
    const path = joinPath(directory, name);
    const entry = this.store.find(path);
    if (!entry) return;
    const isBucket = entry.isDirectory && directory === BUCKETS;
    if (isBucket && this.filer.cluster.layout.dropsBucketsWhole) this.store.removeBelow(path);
    if (entry.isDirectory) {
      this.#requireEmpty(path, isRecursive);
      this.#deleteBelow(path, isDeleteData);
    }
    this.store.remove(path);
    this.#log(path, entry, undefined, undefined, { deleteChunks: isDeleteData });
    if (isDeleteData && !(linkOf(entry) && entry.hardLinkCounter > 1)) this.#free(entry.chunks, []);
    if (isBucket) this.volumes.dropCollection(name);
  }

  rename({ oldDirectory, oldName, newDirectory, newName }) {
    const [from, to] = [joinPath(oldDirectory, oldName), joinPath(newDirectory, newName)];
    const [entry, old] = [this.store.find(from), this.store.find(to)];
    if (newDirectory.startsWith(from)) throw new Refusal('mv: can not move directory to a subdirectory of itself');
    if (!entry) throw new Refusal('filer: no entry is found in filer store');
    if (entry.isDirectory && oldDirectory === BUCKETS) throw new Refusal('bucket renaming is not allowed');
    if (bucketOf(oldDirectory) !== bucketOf(newDirectory)) throw new Refusal('can not move across collection');
    if (old && entry.isDirectory && !old.isDirectory) throw new Refusal(`${to} is not directory`);
    if (old && entry.isDirectory && this.store.list(to).length > 0) throw new Refusal(`${to} is not empty`);
    if (from === to) return;
    requireSameType(to, old, entry);
    // The parents that a rename makes are not logged.
    this.#makeParents(to, entry, { logged: false });
    if (old) {
      this.store.remove(to);
      this.#log(to, old, undefined, undefined, { deleteChunks: true });
      this.#free(old.chunks, entry.chunks);
    }
    this.#move(from, to, entry);
  }

  transaction({ lockKey, condition, mutations }) {
    if (lockKey === '') throw new Refusal('lock_key is required');
    this.#require(condition, lockKey);
    for (const [index, step] of mutations.entries()) {
      try {
        if (step.type === 0) this.#put(joinPath(step.directory, step.entry.name), step.entry);
        else this.delete(step);
      } catch (error) {
        throw error instanceof Refusal ? new Refusal(`mutation ${index}: ${error.message}`) : error;
      }
    }
  }

  #put(path: string, entry: Entry) {
    this.#requireWritable(path);
    this.#write(path, entry, { makeParents: true, tidy: false });
  }

  #requireWritable(path: string) {
    const refusal = readOnlyRefusal(this.store, path);
    if (refusal) throw new Refusal(refusal);
  }

  #write(path: string, given: Entry, { makeParents, tidy }) {
    if (Buffer.byteLength(given.name) > 255) throw new Refusal('entry name too long');
    const old = this.store.find(path);
    const entry = normalized(given);
    requireSameType(path, old, entry);
    if (old)
      Object.assign(entry.attributes!, {
        crtime: old.attributes!.crtime,
        crtimeNs: old.attributes!.crtimeNs,
        inode: old.attributes!.inode,
      });
    entry.attributes!.inode ||= this.filer.cluster.nowNs();
    const offered = entry.chunks;
    if (tidy) entry.chunks = this.#tidied(path, offered);
    if (!old && makeParents) this.#makeParents(path, entry, { logged: true });
    this.store.put(path, entry);
    this.#log(path, old, path, entry, { deleteChunks: true });
    // Whatever a hard link's counter says.
    this.#free([...(old?.chunks ?? []), ...offered], entry.chunks);
  }

  /** Drops what is hidden, and folds each full batch into a manifest. */
  #tidied(path: string, chunks: FileChunk[]): FileChunk[] {
    const manifests = chunks.filter((chunk) => chunk.isChunkManifest);
    const plain = chunks.filter((chunk) => !chunk.isChunkManifest);
    const hidden = hiddenChunks(plain);
    const visible = plain.filter((chunk) => !hidden.includes(chunk));
    const { manifestBatch = 10_000 } = this.filer.cluster.layout;
    while (visible.length >= manifestBatch) {
      manifests.push(this.volumes.writeManifest(bucketOf(path), visible.splice(0, manifestBatch)));
    }
    return [...manifests, ...visible];
  }

  #makeParents(path: string, child: Entry, { logged }) {
    const parent = parentOf(path);
    const found = this.store.find(parent);
    if (parent === '/' || found?.isDirectory) return;
    if (!found) this.#makeParents(parent, child, { logged });
    const now = Math.floor(Date.now() / 1000);
    const nowNs = this.filer.cluster.nowNs();
    const [crtime, crtimeNs] = [Number(nowNs / 1_000_000_000n), Number(nowNs % 1_000_000_000n)];
    const { fileMode, uid, gid } = child.attributes!;
    // A file in the way becomes a folder and keeps its data.
    const basis =
      found ??
      Entry.create({ attributes: FuseAttributes.create({ fileMode, uid, gid, mtime: now, crtime, crtimeNs }) });
    const attributes = { ...basis.attributes!, fileMode: (basis.attributes!.fileMode | DIRECTORY_BIT | 0o111) >>> 0 };
    const folder = normalized({ ...basis, name: nameOf(parent), attributes });
    this.store.put(parent, folder);
    if (logged) this.#log(parent, undefined, parent, folder, { signatures: [] });
  }

  #requireEmpty(path: string, isRecursive: boolean) {
    if (isRecursive || this.store.list(path).length === 0) return;
    throw new Refusal(`delete directory ${path}: fail to delete non-empty folder: ${path}`);
  }

  #deleteBelow(directory: string, deleteChunks: boolean) {
    for (const child of this.store.list(directory)) {
      const path = joinPath(directory, child.name);
      if (child.isDirectory) this.#deleteBelow(path, deleteChunks);
      this.store.remove(path, { moved: !deleteChunks });
      this.#log(path, child, undefined, undefined, { deleteChunks, signatures: [] });
      if (deleteChunks && !linkOf(child) && !child.isDirectory) this.#free(child.chunks, []);
    }
  }

  #move(from: string, to: string, entry: Entry) {
    const moved = { ...entry, name: nameOf(to) };
    this.store.put(to, moved);
    this.#log(from, entry, to, moved, { isFromOtherCluster: false });
    for (const child of entry.isDirectory ? this.store.list(from) : [])
      this.#move(joinPath(from, child.name), joinPath(to, child.name), child);
    this.store.remove(from, { moved: true });
  }

  #require(condition: WriteCondition | undefined, path: string) {
    const entry = this.store.find(path);
    const holds = ({ kind, fids, expectedEntry }) => {
      if (kind === IF_CHUNKS_EQUAL) return isDeepStrictEqual(fids.toSorted(), (entry?.chunks ?? []).map(idOf).sort());
      if (kind === IF_ENTRY_EQUAL)
        return entry && expectedEntry ? isSameEntry(entry, expectedEntry) : !entry && !expectedEntry;
      // A kind that the filer does not know never holds.
      return kind === NONE || kind === (entry ? IF_EXISTS : IF_NOT_EXISTS);
    };
    if (condition && !condition.clauses.every(holds)) throw new Refusal('precondition failed');
  }

  #free(chunks: FileChunk[], except: FileChunk[]) {
    const kept = new Set(this.volumes.expand(except).map(idOf));
    for (const fileId of this.volumes.expand(chunks).map(idOf)) if (!kept.has(fileId)) this.volumes.free(fileId);
  }

  #log(path: string, oldEntry: Entry | undefined, newPath: string | undefined, entry: Entry | undefined, fields) {
    const { isFromOtherCluster = false, signatures, deleteChunks = false } = { ...this.origin, ...fields };
    this.filer.record(path, newPath, {
      oldEntry,
      newEntry: entry && { ...entry, chunks: entry.chunks.map(withoutTextIds) },
      newParentPath: newPath ? parentOf(newPath) : '',
      deleteChunks,
      isFromOtherCluster,
      signatures: [...new Set([...signatures, this.store.signature])],
    });
  }
}

function isSameEntry(one: Entry, other: Entry): boolean {
  return isDeepStrictEqual(normalized(one), normalized(other));
}

function requireSameType(path: string, old: Entry | undefined, entry: Entry): void {
  if (old && old.isDirectory !== entry.isDirectory) {
    throw new Refusal(`${path}: existing entry is a ${old.isDirectory ? 'directory' : 'file'}`);
  }
}

/** A private copy, as the store would give it back. The mode decides what is a folder. */
function normalized(given: Entry): Entry {
  const entry = Entry.decode(Entry.encode(given));
  const attributes = (entry.attributes ??= FuseAttributes.create());
  entry.isDirectory = attributes.fileMode >= DIRECTORY_BIT;
  entry.chunks = entry.chunks.map(withBothIds);
  attributes.fileSize = Math.max(attributes.fileSize, endOf(entry.chunks), entry.content.length);
  if (entry.isDirectory) attributes.ttlSec = 0;
  else if (attributes.mime === 'application/octet-stream') attributes.mime = '';
  if (!attributes.atime) Object.assign(attributes, { atime: attributes.mtime, atimeNs: attributes.mtimeNs });
  if (!attributes.ctime) Object.assign(attributes, { ctime: attributes.mtime, ctimeNs: attributes.mtimeNs });
  return entry;
}
