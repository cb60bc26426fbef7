// Sees one operation through: retries it, and asks the source when the log alone cannot say what is right.
import { isBackground, type Operation } from '../plan/operation.js';
import { ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { sameChunkIds } from '../seaweed/chunks/layout.js';
import { isLinked } from '../seaweed/entry.js';
import { Entry } from '../seaweed/generated/filer.js';
import { presentEntry, sameVersion } from '../seaweed/present-entry.js';
import { sameBytes } from '../support/bytes.js';
import { messageOf, ServerError, UnresolvedError } from '../support/errors.js';
import { resolveUnder } from '../support/paths.js';
import { Attempts, type Retrier } from '../support/retry.js';
import type { ApplyMode, WriteContext } from './context.js';
import { FileCopy, type FileCopyOptions } from './data/file-copy.js';
import { NoPlaceError } from './data/shortages.js';
import { FolderInTheWayError } from './entry-writer.js';
import type { FailedAttempt, Goal, StateSetter } from './state-setter.js';
import { RefusalError } from './target-tree.js';

export interface ApplierOptions extends ApplyMode {
  readonly context: Pick<WriteContext, 'source' | 'scope'>;
  readonly setter: StateSetter;
  readonly retrier: Retrier;
  readonly copying: FileCopyOptions;
  onFailure(operation: Operation, attempt: number, message: string): void;
  /** Lets other operations have this one's place while it waits. */
  stepAside(operation: Operation, waiting: Promise<void>): Promise<void>;
  isQueueFull(): boolean;
  onLinkPassedOver?(): void;
}

/** The source has deleted the file, and its data, before the target got the copy that it is meant to keep. */
export class NeverCopiedError extends UnresolvedError {
  constructor(reason: string) {
    super('vacuumed', `the source deleted it before it was copied, and its data is gone for good: ${reason}`);
  }
}

export interface Applied {
  /** Set if the path could not be given its state. */
  readonly unresolved?: UnresolvedError;
  /** The old path of a rename, if it was kept for that reason. */
  readonly keptFrom?: string;
  /** Nothing was to be done, because the source no longer has what the operation was about. */
  readonly isMoot?: boolean;
}

export const DONE: Applied = {};
const MOOT: Applied = { isMoot: true };
/** Each has a timer, and asks again and again. */
const MOST_RETRYING_ASIDE = 4096;

export class Applier {
  #retryingAside = 0;

  constructor(private readonly options: ApplierOptions) {}

  async apply(operation: Operation, begun?: FailedAttempt): Promise<Applied> {
    const { context, setter, retrier, copying, isBesideFollower, onFailure } = this.options;
    const { entry, from } = operation;
    const sourcePath = resolveUnder(context.source.root, operation.path);
    const state = entry instanceof Uint8Array ? Entry.decode(entry) : (entry ?? 'absent');
    const goal: Goal = {
      operation,
      state,
      from,
      copy: new FileCopy(sourcePath, copying, isBackground(operation)),
      hasCreated: false,
    };
    let attempts: Attempts | undefined;
    let failure: unknown;
    let bytesAtShortage: number | undefined;
    try {
      for (let mustConsult = operation.consultSource, isFirst = true; ; isFirst = false) {
        try {
          if (failure) await this.#judge(goal, failure, attempts?.failingForMs ?? 0);
          if (mustConsult) await this.#consult(goal);
          failure = undefined;
          await (begun && isFirst ? setter.takeOver(goal, begun) : setter.set(goal, isFirst));
          if (!isBesideFollower || !(await this.#consult(goal))) return goal.state === 'unchanged' ? MOOT : DONE;
          mustConsult = false;
        } catch (error) {
          const isJudged = error === failure;
          failure = !isJudged && needsJudging(error) ? error : undefined;
          if (failure) continue;
          if (error instanceof UnresolvedError) throw error;
          attempts ??= new Attempts(retrier, `${entry ? 'writing' : 'removing'} ${sourcePath}`);
          if (error instanceof NoPlaceError) {
            await this.#awaitPlace(goal, error, `copying ${sourcePath}`);
            // A shortage that keeps ending and returning must not go on for ever.
            if (bytesAtShortage !== goal.copy.bytes) attempts.progressed();
            else await this.#pauseAside(operation, attempts.failed(new ServerError('failed', error.message)));
            bytesAtShortage = goal.copy.bytes;
            continue;
          }
          goal.copy.noteFailure(attempts.count + 2, messageOf(error));
          onFailure(operation, attempts.count + 2, messageOf(error));
          await (isJudged ? this.#pauseAside(operation, attempts.failed(error)) : attempts.failed(error));
        }
      }
    } catch (error) {
      if (error instanceof UnresolvedError) return { unresolved: error, keptFrom: goal.from };
      throw error;
    } finally {
      goal.copy.close();
    }
  }

  #awaitPlace({ operation, copy }: Goal, { shortage, message }: NoPlaceError, what: string): Promise<void> {
    const { keepDeleted, stepAside, isQueueFull, onFailure } = this.options;
    copy.rest();
    onFailure(operation, 2, message);
    // A later try could not bring what the source has deleted meanwhile.
    return stepAside(operation, shortage.outlast({ what, mayGiveUp: !keepDeleted, blocksOthers: isQueueFull }));
  }

  /** For a trouble of this file alone, which others need not wait for. */
  async #pauseAside(operation: Operation, pausing: Promise<void>): Promise<void> {
    if (this.#retryingAside >= MOST_RETRYING_ASIDE) return pausing;
    this.#retryingAside++;
    await this.options.stepAside(operation, pausing).finally(() => this.#retryingAside--);
  }

  /** Aims at what the source has now. True if that is news. */
  async #consult(goal: Goal): Promise<boolean> {
    const { operation, state, from } = goal;
    const { source, scope } = this.options.context;
    const late = operation.entry instanceof Uint8Array ? Entry.decode(operation.entry) : undefined;
    const entry = operation.answer ? operation.answer.entry : await presentEntry(source, operation.path, late);
    // The old name is in use again, and its own event will say with what.
    if (from !== undefined && (await presentEntry(source, from))) goal.from = undefined;
    // A look at a folder's attributes leaves all else to the path's own events.
    if (operation.isFolderUpdate && !operation.entry && !entry?.isDirectory) goal.state = 'unchanged';
    else if (operation.cause === 'pending folder' && !entry?.isDirectory) goal.state = 'absent';
    else if (entry) goal.state = scope.membership(operation.path, entry.isDirectory) === 'inside' ? entry : 'unchanged';
    else goal.state = this.#mayRemove(goal) ? 'absent' : 'unchanged';
    if (goal.state === 'unchanged') return false;
    return !sameVersion(typeof state === 'object' ? state : undefined, entry);
  }

  #mayRemove({ operation: { cause, entry, removal }, hasCreated }: Goal): boolean {
    if (cause !== 'log') return cause === 'prune' || (hasCreated && this.options.isBesideFollower === true);
    return !this.options.keepDeleted || (!entry && removal === 'renamed');
  }

  /** Returns if the source has moved on and the goal with it. Throws `error` to have it retried, or gives up. */
  async #judge(goal: Goal, error: unknown, failingForMs: number): Promise<void> {
    const { context, retrier, isHistorical, keepDeleted } = this.options;
    const { state, operation } = goal;
    const present = await presentEntry(context.source, operation.path);
    const wanted = typeof state === 'object' ? state : undefined;
    if (error instanceof ChunkUnavailableError) {
      const isNeeded = present !== undefined && needsChunk(present, wanted, error.fileId);
      const isFinal = error.isFinal(retrier.patienceMs);
      if (!isFinal && (isNeeded || isHistorical || (keepDeleted && !present))) throw error;
      if (isNeeded) throw new UnresolvedError('lost', error.message);
      if (keepDeleted && !present) throw new NeverCopiedError(error.message);
      if (isHistorical)
        throw new UnresolvedError('vacuumed', `the data of that moment is no longer there: ${error.message}`);
      const isInside = present && context.scope.membership(operation.path, present.isDirectory) === 'inside';
      goal.state = isInside ? present : 'unchanged';
    } else if (wanted && !isHistorical && present?.isDirectory !== wanted.isDirectory) {
      // The target is ahead, as after a crash, and a later event says what the path became.
      goal.state = 'unchanged';
    } else if (error instanceof RefusalError && failingForMs > retrier.patienceMs) {
      throw new UnresolvedError('refused', error.message);
    } else throw error;
    const isSameLink = typeof goal.state === 'object' && wanted && sameBytes(goal.state.hardLinkId, wanted.hardLinkId);
    if (operation.cause === 'log' && wanted && isLinked(wanted) && !isSameLink) this.options.onLinkPassedOver?.();
  }
}

function needsJudging(error: unknown): boolean {
  return (
    error instanceof ChunkUnavailableError || error instanceof RefusalError || error instanceof FolderInTheWayError
  );
}

/** A chunk inside a manifest is not listed, but an equal list needs all that the other does. */
function needsChunk(present: Entry, wanted: Entry | undefined, fileId: string): boolean {
  return (
    present.chunks.some((chunk) => fileIdOf(chunk) === fileId) || sameChunkIds(present.chunks, wanted?.chunks ?? [])
  );
}
