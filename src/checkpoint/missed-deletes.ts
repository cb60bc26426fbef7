import { resolveUnder } from '../support/paths.js';
import type { MissedDelete, MissedDeletesRecord } from './record.js';
import { MOST_UNRESOLVED, type UnresolvedContext, type UnresolvedFile } from './unresolved.js';

const MOST_WARNINGS = 20;

/** The copies of what the source deleted unseen. The checkpoint carries them until they are gone. */
export class MissedDeletes {
  /** How many more the list had no room for. */
  unlisted: number;
  readonly #listed: Map<string, MissedDelete>;
  #warnings = 0;

  constructor(
    private readonly context: Pick<UnresolvedContext, 'scope' | 'reporter'>,
    recorded: MissedDeletesRecord | undefined,
    /** The ways out, in the words of the command that runs. */
    private readonly advice = MISSED_DELETE_ADVICE,
  ) {
    const inScope = recorded?.listed.filter(
      ({ path, isDirectory }) => context.scope.membership(path, isDirectory) === 'inside',
    );
    this.#listed = new Map(inScope?.map((item) => [item.path, item]));
    this.unlisted = recorded?.unlisted ?? 0;
  }

  get listed(): MissedDelete[] {
    return [...this.#listed.values()];
  }

  get size(): number {
    return this.#listed.size + this.unlisted;
  }

  get room(): number {
    return MOST_UNRESOLVED - this.#listed.size;
  }

  add(item: MissedDelete): void {
    if (this.#listed.has(item.path) || this.room > 0) this.#listed.set(item.path, item);
    else this.unlisted++;
  }

  delete(path: string): void {
    if (this.#listed.size > 0) this.#listed.delete(path);
  }

  warnOf(items: readonly MissedDelete[]): void {
    const { scope, reporter } = this.context;
    const shown = items.slice(0, Math.max(0, MOST_WARNINGS - this.#warnings));
    for (const { path, reason } of missedDeleteFiles({ listed: shown, unlisted: 0 }, scope.source.path))
      reporter.warn(`${path}: ${reason}`);
    if (shown.length > 0) reporter.warn(this.advice);
    this.#warnings += shown.length;
  }

  toRecord(): MissedDeletesRecord | undefined {
    return this.size > 0 ? { listed: this.listed, unlisted: this.unlisted } : undefined;
  }
}

export const MISSED_DELETE_ADVICE =
  'To remove the copies of what the source deleted, run sync with --prune. If the target is meant to hold more than the source, give --keep-deleted.';

export function missedDeleteFiles(record: MissedDeletesRecord | undefined, sourceRoot: string): UnresolvedFile[] {
  const { listed = [], unlisted = 0 } = record ?? {};
  const files = listed.map(({ path, isCopy }): UnresolvedFile => {
    const reason = isCopy
      ? 'the source no longer has it, and the target still has its copy'
      : 'only the target has it, and nothing shows whether it is a copy, so `sync --prune` leaves it: remove it there if it is';
    return { path: resolveUnder(sourceRoot, path), kind: 'deleted', reason };
  });
  const reason = `the target has ${unlisted} more copies of what the source no longer has; \`verify\` lists them`;
  return unlisted > 0 ? [{ path: sourceRoot, kind: 'deleted', reason }, ...files] : files;
}
