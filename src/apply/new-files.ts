// The first attempt for the commonest operation: a plain small file that the target lacks. It takes none of the steps
// that other entries need, and hands over to the Applier at anything unusual, with all that it has done by then.
import { markedAsCopy } from '../compare/copy-mark.js';
import { placedAt } from '../compare/origins.js';
import { hasEnvelopes } from '../encryption/envelopes.js';
import { isEncrypted } from '../encryption/replica/outer-entry.js';
import type { Operation } from '../plan/operation.js';
import { isLinked } from '../seaweed/entry.js';
import { Entry } from '../seaweed/generated/filer.js';
import { isDeleteMarker } from '../seaweed/object-versions.js';
import type { AbsenceGuess } from './absence-guess.js';
import type { Ancestors } from './ancestors.js';
import { type Applied, type Applier, DONE } from './applier.js';
import type { WriteContext } from './context.js';
import type { FastLane } from './data/fast-lane.js';
import type { FailedAttempt, StateSetter } from './state-setter.js';
import type { TargetTree } from './target-tree.js';

export interface NewFilesOptions {
  readonly context: Pick<WriteContext, 'target' | 'form' | 'rules' | 'progress'>;
  readonly tree: TargetTree;
  readonly lane: FastLane;
  readonly guess: AbsenceGuess;
  readonly ancestors: Ancestors;
  readonly setter: StateSetter;
  readonly applier: Applier;
  /** Unset where a walk's files must be noted one by one. */
  readonly takesWalks: boolean;
}

export class NewFiles {
  constructor(private readonly options: NewFilesOptions) {}

  covers(operation: Operation): boolean {
    const { guess, lane, takesWalks } = this.options;
    const { cause, consultSource, recopy } = operation;
    const isSettled = (cause === 'log' || (cause === 'walk' && takesWalks)) && !consultSource && !recopy;
    return isSettled && guess.expectsAbsent(operation) && lane.isOpen;
  }

  async apply(operation: Operation): Promise<Applied> {
    const { context, tree, lane, guess, ancestors, setter, applier } = this.options;
    const path = context.form.targetPath(operation.path);
    const entry = this.#formOf(operation, path);
    if (!entry) return applier.apply(operation);
    let upload: FailedAttempt['upload'];
    try {
      if (!guess.covers(operation)) {
        const isAbsent = !(await tree.lookup(path));
        guess.note(operation, isAbsent);
        if (!isAbsent) return applier.apply(operation);
      }
      const preparing = ancestors.prepare(path, entry, false, setter.signerOf(operation));
      if (preparing) await preparing;
      const chunk = entry.chunks[0];
      if (chunk) {
        const stored = await lane.relay(chunk, { path, ttlSeconds: 0 });
        if (!stored) return applier.apply(operation);
        upload = { chunk, stored };
        context.progress.bytesCopied += chunk.size;
        entry.chunks = [placedAt(chunk, stored)];
      }
      await tree.put(path, markedAsCopy(entry), undefined, setter.signaturesOf(operation));
    } catch (error) {
      return applier.apply(operation, { error: error as Error, upload });
    }
    setter.noteWritten(operation, path, entry, undefined, upload?.chunk.size ?? 0);
    return DONE;
  }

  /** Undefined unless it is a plain file. */
  #formOf({ entry: given, path }: Operation, targetPath: string): Entry | undefined {
    const { form, rules, target } = this.options.context;
    const entry = given instanceof Uint8Array ? Entry.decode(given) : given;
    if (!entry || entry.isDirectory || entry.remoteEntry || isLinked(entry)) return undefined;
    if (isEncrypted(entry) || hasEnvelopes(entry) || isDeleteMarker(entry)) return undefined;
    const chunk = entry.chunks[0];
    if (chunk && (entry.chunks.length > 1 || chunk.size === 0 || target.configuration.cipher)) return undefined;
    if (chunk && !this.options.lane.takes(chunk)) return undefined;
    const wanted = form.of(entry, path, undefined);
    return wanted.attributes?.ttlSec === 0 && rules.ttlSecondsOf(targetPath) === 0 ? wanted : undefined;
  }
}
