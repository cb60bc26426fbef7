// The changes that can be made on the target. Each is one attempt.
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { ServerError, UnresolvedError } from '../support/errors.js';
import type { Cluster } from '../seaweed/cluster.js';
import {
  CreateEntryRequest,
  DeleteEntryRequest,
  Entry,
  ObjectMutation,
  ObjectMutationType,
  ObjectTransactionRequest,
  StreamRenameEntryRequest,
  WriteCondition,
  WriteConditionClause,
  WriteConditionKind,
} from '../seaweed/generated/filer.js';
import type { PathRules } from '../seaweed/path-rules.js';
import type { Mutation } from '../seaweed/transport.js';
import { nameOf, parentOf } from '../support/paths.js';
import { type ManifestWriter, needsFolding } from './data/manifest-writer.js';
import { mutateAlone } from './transactions.js';

export interface TargetTree {
  lookup(path: string): Promise<Entry | undefined>;
  /** The record that all names of a hard link share. */
  linkRecord(linkId: Uint8Array): Promise<Entry | undefined>;
  /** Throws if the path is read-only, which stops a write but not the removal that would make way for it. */
  checkWritable(path: string): Promise<void>;
  /** `previous` is what the path was found to be. Where the server can, it refuses if that has changed. */
  put(path: string, entry: Entry, previous: Entry | undefined, signatures: number[]): Promise<void>;
  /** Makes a file anew with the same chunks, which is the only way to set its crtime. */
  recreate(path: string, entry: Entry, signatures: number[]): Promise<void>;
  /** False if the filer will not. */
  move(from: string, to: string, signatures: number[]): Promise<boolean>;
  /** False for a folder that is not empty, unless `recursive`. */
  remove(path: string, how: Removal, signatures: number[]): Promise<boolean>;
}

export interface Removal {
  readonly keepData?: boolean;
  readonly recursive?: boolean;
}

/** The entry changed between the look and the write, so nothing was written. */
export class ConflictError extends ServerError {}

export function isConflict(error: unknown): boolean {
  return error instanceof ConflictError;
}

/** Whether a write that failed with this has surely stored nothing. */
export function isSureRefusal(error: unknown): boolean {
  return error instanceof ConflictError || error instanceof UnresolvedError;
}

/** The filer refused for a reason that we do not know to be lasting. */
export class RefusalError extends ServerError {}

const LASTING_REFUSAL = /\bread only\b|name too long|invalid bucket name/i;

const IF_ABSENT = conditionOf({ kind: WriteConditionKind.IF_NOT_EXISTS });

export class FilerTree implements TargetTree {
  constructor(
    private readonly target: Cluster,
    private readonly rules: PathRules,
    /** Throws if this process may not write now. */
    private readonly permit: () => void,
    /** Another way to the filer, which checks the permit itself. */
    private readonly groups?: { send(mutation: Mutation): Promise<string> },
    /** Needed by a caller whose entries may have thousands of chunks. */
    private readonly manifests?: ManifestWriter,
  ) {
    target.requireWritable();
  }

  lookup(path: string): Promise<Entry | undefined> {
    return this.target.lookup(path);
  }

  async linkRecord(linkId: Uint8Array): Promise<Entry | undefined> {
    const value = await this.target.ask((filer) => filer.kvGet(linkId));
    return value.length > 0 ? Entry.decode(value) : undefined;
  }

  async checkWritable(path: string): Promise<void> {
    await this.rules.load();
    const prefix = this.rules.readOnlyPrefixOf(path);
    if (prefix !== undefined) check(`read only: ${prefix} (by a rule of its filer.conf, or a bucket's quota)`);
  }

  put(path: string, entry: Entry, previous: Entry | undefined, signatures: number[]): Promise<void> {
    const condition = entry.isDirectory ? undefined : this.#unchanged(previous);
    const request = { directory: parentOf(path), isFromOtherCluster: true, signatures, condition };
    const send = (stored: Entry): Promise<void> =>
      this.#mutate({ create: CreateEntryRequest.create({ ...request, entry: stored }) }).then(check);
    const { manifests } = this;
    return manifests && needsFolding(entry, this.target)
      ? manifests.writeFolded(path, entry, send, isSureRefusal)
      : send(entry);
  }

  async recreate(path: string, entry: Entry, signatures: number[]): Promise<void> {
    if (!this.target.has('transactions')) {
      await this.remove(path, { keepData: true }, signatures);
      return this.put(path, entry, undefined, signatures);
    }
    const directory = parentOf(path);
    const transaction = ObjectTransactionRequest.create({
      lockKey: path,
      condition: this.#unchanged(entry),
      mutations: [
        ObjectMutation.create({ type: ObjectMutationType.DELETE, directory, name: entry.name }),
        ObjectMutation.create({ type: ObjectMutationType.PUT, directory, entry }),
      ],
      isFromOtherCluster: true,
      signatures,
    });
    check(await this.#mutate({ transaction }));
  }

  async move(from: string, to: string, signatures: number[]): Promise<boolean> {
    const rename = StreamRenameEntryRequest.create({
      oldDirectory: parentOf(from),
      oldName: nameOf(from),
      newDirectory: parentOf(to),
      newName: nameOf(to),
      signatures,
    });
    return (await this.#mutate({ rename })) === '';
  }

  async remove(path: string, { keepData = false, recursive = false }: Removal, signatures: number[]): Promise<boolean> {
    // Some stores drop a full bucket even when the delete is not recursive.
    if (
      !recursive &&
      this.target.isBucket(path) &&
      (await this.target.ask((filer) => filer.list(path, '', 1))).entries.length > 0
    )
      return false;
    const request = DeleteEntryRequest.create({
      directory: parentOf(path),
      name: nameOf(path),
      isDeleteData: !keepData,
      isRecursive: recursive,
      isFromOtherCluster: true,
      signatures,
    });
    const refusal = await this.#mutate({ delete: request });
    if (refusal.includes('non-empty folder')) return false;
    check(refusal);
    return true;
  }

  #mutate(mutation: Mutation): Promise<string> {
    if (this.groups) return this.groups.send(mutation);
    return this.target.ask((filer) => {
      this.permit();
      return mutateAlone(this.target, filer, mutation);
    });
  }

  #unchanged(previous: Entry | undefined): WriteCondition | undefined {
    if (!takesConditions(this.target)) return undefined;
    if (!previous) return IF_ABSENT;
    return conditionOf({ kind: WriteConditionKind.IF_CHUNKS_EQUAL, fids: previous.chunks.map(fileIdOf) });
  }
}

function conditionOf(clause: Partial<WriteConditionClause>): WriteCondition {
  return WriteCondition.create({ clauses: [WriteConditionClause.create(clause)] });
}

/** A filer may pass a conditional write to a peer, whose own store could be behind. */
export function takesConditions(target: Cluster): boolean {
  return target.isAtLeast(4, 44) && target.stores.length === 1;
}

function check(refusal: string): void {
  if (refusal === '') return;
  if (refusal.includes('precondition failed'))
    throw new ConflictError('failed', 'the entry changed on the target meanwhile');
  const message = `the target refuses it: ${refusal}`;
  throw LASTING_REFUSAL.test(refusal) ? new UnresolvedError('refused', message) : new RefusalError('failed', message);
}
