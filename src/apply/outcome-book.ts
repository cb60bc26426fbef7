// Keeps the list of unresolved paths in step with how operations end. While a rename's new name is unresolved, its
// old name stays on the target; this removes it once that is no longer so.
import { MOST_UNRESOLVED, type Unresolved } from '../checkpoint/unresolved.js';
import { createOperation, type Operation } from '../plan/operation.js';
import { resolveUnder } from '../support/paths.js';
import { type Applied, NeverCopiedError } from './applier.js';
import type { ApplyMode, WriteContext } from './context.js';
import { FolderInTheWayError } from './entry-writer.js';

export interface OutcomeBookParts {
  readonly unresolved: Unresolved;
  readonly unfinished: ReadonlySet<Operation>;
  submit(operation: Operation): void;
}

/** How long a follower lists a file that nothing can mend, so that its monitoring sees it. */
const LISTED_FOR_MS = 3_600_000;

export class OutcomeBook {
  /** When this run found each listed file to be gone for good. */
  readonly #goneAt = new Map<string, number>();

  constructor(
    private readonly context: Pick<WriteContext, 'source' | 'reporter' | 'retrier'>,
    private readonly options: ApplyMode,
    private readonly parts: OutcomeBookParts,
  ) {}

  note(operation: Operation, { unresolved: error, keptFrom, isMoot }: Applied): void {
    const { unresolved } = this.parts;
    const { path, from, cause } = operation;
    // A look at a folder that has found none says nothing of a file at that path.
    if (cause === 'pending folder' || (isMoot && operation.isFolderUpdate)) return;
    if (this.options.isHistorical && !error && !isMoot) unresolved.forgetOldName(path);
    const inherited = from === undefined ? undefined : unresolved.resolve(from);
    if (from !== undefined) this.#goneAt.delete(from);
    if (error) {
      const isListed = unresolved.size < MOST_UNRESOLVED;
      if (error instanceof NeverCopiedError && isListed) this.#goneAt.set(path, performance.now());
      // A path has room for one old name, and any other would stay for ever.
      const earlier = keptFrom && unresolved.toRecord().find((file) => file.path === path)?.keptFrom;
      unresolved.add(operation, error, inherited ?? keptFrom);
      for (const name of new Set([earlier, keptFrom])) if (name !== (inherited ?? keptFrom)) this.#removeOldName(name);
      // They would wait for each other for ever.
      if (error instanceof FolderInTheWayError)
        for (const name of unresolved.releaseOldNamesIn(path)) this.#removeOldName(name);
      return;
    }
    const isNeverCopied = isMoot === true && this.options.keepDeleted === true;
    // If the new name never got its copy, an old one is all that is left to keep.
    if (!isNeverCopied) this.#removeOldName(inherited);
    if (isNeverCopied && this.#staysListed(path)) return;
    this.#goneAt.delete(path);
    const kept = unresolved.resolve(path);
    if (!isNeverCopied) this.#removeOldName(kept);
  }

  #removeOldName(path: string | undefined): void {
    const { isHistorical = false } = this.options;
    // For a past state, only the log can say that the name is in use again.
    if (!path || (isHistorical && [...this.parts.unfinished].some((operation) => operation.path === path))) return;
    this.parts.unresolved.awaitRemoval(path);
    this.parts.submit(createOperation(path, { consultSource: !isHistorical, removal: 'renamed' }));
  }

  /** No retry can bring a file that the source has deleted. The run that finds this out names it; the next lets it go. */
  #staysListed(path: string): boolean {
    const { source, reporter } = this.context;
    const goneAt = this.#goneAt.get(path);
    if (
      goneAt !== undefined &&
      (this.context.retrier.limitMs !== Infinity || performance.now() - goneAt < LISTED_FOR_MS)
    )
      return true;
    if (this.parts.unresolved.toRecord().some((listed) => listed.path === path))
      reporter.warn(`giving up on ${resolveUnder(source.root, path)}: the source deleted it before it was copied`);
    return false;
  }
}
