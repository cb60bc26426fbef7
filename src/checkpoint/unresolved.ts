import { createOperation, type Operation } from '../plan/operation.js';
import type { Scope } from '../plan/scope.js';
import { RunFailedError, type UnresolvedError, type UnresolvedKind } from '../support/errors.js';
import { isWithin, resolveUnder } from '../support/paths.js';
import type { Progress } from '../support/progress.js';
import type { Reporter } from '../support/reporter.js';
import type { UnresolvedPath } from './record.js';

export interface UnresolvedFile {
  /** On the source. */
  readonly path: string;
  readonly kind: UnresolvedKind;
  readonly reason: string;
}

export interface UnresolvedContext {
  readonly scope: Scope;
  readonly reporter: Reporter;
  readonly progress: Pick<Progress, 'unresolved' | 'failedFiles' | 'failedBytes'>;
}

/** The list is saved with every checkpoint, so it must stay small. */
export const MOST_UNRESOLVED = 1000;
const MOST_WARNINGS = 20;

/** Paths that could not be given their state. The checkpoint passes them, and carries them until they are mended. */
export class Unresolved {
  readonly #paths: Map<string, UnresolvedPath>;
  #warnings = 0;

  constructor(
    private readonly context: UnresolvedContext,
    recorded: readonly UnresolvedPath[],
    /** A path did not fit, so only a tree comparison can find it again. */
    private readonly onOverflow: () => void,
  ) {
    const inScope = recorded.filter(({ path }) => context.scope.membership(path, false) === 'inside');
    this.#paths = new Map(inScope.map((item) => [item.path, item]));
    context.progress.unresolved = this.#paths.size;
  }

  get size(): number {
    return this.#paths.size;
  }

  add(
    { path, entry, cause, size }: Operation,
    { kind, message: reason }: UnresolvedError,
    keptFrom: string | undefined,
  ): void {
    const { scope, reporter, progress } = this.context;
    const known = this.#paths.get(path);
    const sourcePath = resolveUnder(scope.source.path, path);
    if (!known && this.#paths.size >= MOST_UNRESOLVED) {
      // A comparison removes nothing, so a removal must not be forgotten.
      if (!entry && cause === 'log') throw new RunFailedError(`cannot remove the copy of ${sourcePath}: ${reason}`);
      return this.onOverflow();
    }
    this.#paths.set(path, { path, kind, reason, keptFrom: keptFrom ?? known?.keptFrom });
    progress.unresolved = this.#paths.size;
    if (known) return;
    progress.failedFiles++;
    progress.failedBytes += size;
    reporter[this.#warnings++ < MOST_WARNINGS ? 'warn' : 'debug'](`cannot copy ${sourcePath}: ${reason}`);
  }

  /** Gives the old name of a rename, if that was kept while the new one could not be made. */
  resolve(path: string): string | undefined {
    const known = this.#paths.size > 0 ? this.#paths.get(path) : undefined;
    if (!known) return undefined;
    this.#paths.delete(path);
    this.context.progress.unresolved = this.#paths.size;
    return known.keptFrom;
  }

  /** Lists the old name of a rename until its removal is done, so that a crash before that does not forget it. */
  awaitRemoval(path: string): void {
    const reason = 'it is the old name of a renamed file, and has yet to be removed';
    if (!this.#paths.has(path)) this.#paths.set(path, { path, kind: 'refused', reason });
  }

  /** For a path that has been given a state of its own. */
  forgetOldName(path: string): void {
    for (const item of this.#paths.values())
      if (item.keptFrom === path) this.#paths.set(item.path, { ...item, keptFrom: undefined });
  }

  /** Stops keeping the old names in a folder, of the files whose data the source still has, and gives them. */
  releaseOldNamesIn(folder: string): string[] {
    return this.toRecord().flatMap(({ keptFrom, ...item }) => {
      if (keptFrom === undefined || item.kind !== 'refused' || !isWithin(keptFrom, folder)) return [];
      this.#paths.set(item.path, item);
      return keptFrom;
    });
  }

  /** Whether the path is the kept old name of a rename, or a folder above one. */
  keeps(path: string): boolean {
    for (const { keptFrom } of this.#paths.values())
      if (keptFrom !== undefined && isWithin(keptFrom, path)) return true;
    return false;
  }

  /** What was refused may have been a removal, so its retry has the log's right to remove. */
  retries(): Operation[] {
    return this.toRecord().map(({ path, kind }) =>
      createOperation(path, { consultSource: true, cause: kind === 'refused' ? 'log' : 'retry' }),
    );
  }

  toRecord(): UnresolvedPath[] {
    return [...this.#paths.values()];
  }
}

export function unresolvedFiles(paths: readonly UnresolvedPath[], sourceRoot: string): UnresolvedFile[] {
  return paths.map(({ path, kind, reason }) => ({ path: resolveUnder(sourceRoot, path), kind, reason }));
}
