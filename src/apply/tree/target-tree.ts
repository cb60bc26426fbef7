// The changes that can be made on the target. Each is one attempt.
import { JobBusyError, NotSentError, ServerError, UnresolvedError } from '../../support/errors.js';
import type { Cluster } from '../../seaweed/cluster.js';
import {
  CreateEntryRequest,
  DeleteEntryRequest,
  Entry,
  ObjectMutation,
  ObjectMutationType,
  ObjectTransactionRequest,
  StreamRenameEntryRequest,
} from '../../seaweed/generated/filer.js';
import type { PathRules } from '../../seaweed/path-rules.js';
import { nameOf, parentOf } from '../../support/paths.js';
import { type ManifestWriter, needsFolding } from '../data/manifest-writer.js';
import { type Condition, IF_ABSENT, isConditionUnmet, takesConditions, whileUnchanged } from './conditions.js';
import { mutateAlone, type Request } from './transactions.js';

export interface TargetTree {
  lookup(path: string): Promise<Entry | undefined>;
  /** The record that all names of a hard link share. */
  linkRecord(linkId: Uint8Array): Promise<Entry | undefined>;
  /** Throws if the path is read-only, which stops a write but not the removal that would make way for it. */
  checkWritable(path: string): Promise<void>;
  /** `previous` is what the path was found to be. Where the server can, it refuses if that has changed. */
  put(path: string, entry: Entry, previous: Entry | undefined, signatures: number[]): Promise<void>;
  /** Makes a file anew with the same chunks, which is the only way to set its crtime. */
  recreate(path: string, entry: Entry, previous: Entry, signatures: number[]): Promise<void>;
  /** False if the filer will not. `seen` is what `from` was found to be, which spares a tree that sends nothing a look. */
  move(from: string, to: string, signatures: number[], seen?: Entry): Promise<boolean>;
  /** False for a folder that is not empty, unless `recursive`. */
  remove(path: string, how: Removal, signatures: number[]): Promise<boolean>;
}

export interface Removal {
  readonly keepData?: boolean;
  readonly recursive?: boolean;
  /** What the path was found to be. Where the server can, it refuses if that has changed. */
  readonly ifStill?: Entry | undefined;
}

/** The entry changed between the look and the write, so nothing was written. */
export class ConflictError extends ServerError {
  constructor(message = 'the entry changed on the target meanwhile') {
    super('failed', message);
  }
}

/** Whether a write that failed with this has surely stored nothing. */
export function isSureRefusal(error: unknown): boolean {
  return [ConflictError, UnresolvedError, NotSentError, JobBusyError].some((kind) => error instanceof kind);
}

/** The change was refused for a reason that is not known to be lasting. */
export class RefusalError extends ServerError {}

const LASTING_REFUSAL = /\bread only\b|name too long|invalid bucket name/i;

export class FilerTree implements TargetTree {
  constructor(
    private readonly target: Cluster,
    private readonly rules: PathRules,
    /** Throws if this process may not write now. */
    private readonly permit: () => void,
    /** Another way to the filer, which checks the permit itself. */
    private readonly groups?: { send(request: Request): Promise<string> },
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
    const send = (stored: Entry): Promise<void> => {
      const create = (condition: Condition): Promise<string> => {
        const fields = { directory: parentOf(path), entry: stored, isFromOtherCluster: true, signatures, condition };
        return this.#mutate({ create: CreateEntryRequest.create(fields) });
      };
      if (previous) return whileUnchanged(this.target, path, previous, create).then(check);
      return create(takesConditions(this.target) ? IF_ABSENT : undefined).then(check);
    };
    const { manifests } = this;
    return manifests && needsFolding(entry, this.target)
      ? manifests.writeFolded(path, entry, send, isSureRefusal)
      : send(entry);
  }

  async recreate(path: string, entry: Entry, previous: Entry, signatures: number[]): Promise<void> {
    if (!this.target.has('transactions')) {
      await this.remove(path, { keepData: true }, signatures);
      return this.put(path, entry, undefined, signatures);
    }
    const directory = parentOf(path);
    const mutations = [
      ObjectMutation.create({ type: ObjectMutationType.DELETE, directory, name: entry.name }),
      ObjectMutation.create({ type: ObjectMutationType.PUT, directory, entry }),
    ];
    const fields = { lockKey: path, mutations, isFromOtherCluster: true, signatures };
    const send = (condition: Condition): Promise<string> =>
      this.#mutate({ transaction: ObjectTransactionRequest.create({ ...fields, condition }) });
    check(await whileUnchanged(this.target, path, previous, send));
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

  async remove(path: string, how: Removal, signatures: number[]): Promise<boolean> {
    const { keepData = false, recursive = false, ifStill } = how;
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
    const send = (condition?: Condition): Promise<string> => this.#mutate({ delete: request, condition });
    const refusal = await (ifStill ? whileUnchanged(this.target, path, ifStill, send) : send());
    if (refusal.includes('non-empty folder')) return false;
    check(refusal);
    return true;
  }

  #mutate(request: Request): Promise<string> {
    if (this.groups) return this.groups.send(request);
    return this.target.ask((filer) => {
      this.permit();
      return mutateAlone(this.target, filer, request);
    });
  }
}

function check(refusal: string): void {
  if (refusal === '') return;
  if (isConditionUnmet(refusal)) throw new ConflictError();
  const message = `the target refuses it: ${refusal}`;
  throw LASTING_REFUSAL.test(refusal) ? new UnresolvedError('refused', message) : new RefusalError('failed', message);
}
