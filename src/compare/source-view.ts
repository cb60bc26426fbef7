// What the source has at a path, for the present or for the past moment that the target is to show.
import { touchedSince } from '../log/log-scan.js';
import type { LogSource } from '../log/log-source.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { presentEntry } from '../seaweed/present-entry.js';
import { resolveUnder } from '../support/paths.js';
import { settleAll } from '../support/waiting.js';

/** 'unknown' is never acted on. */
export type SourceState = Entry | 'absent' | 'unknown';

export interface ViewOptions {
  readonly isPast?: boolean;
  readonly directRead?: boolean | undefined;
  /** Whether a store that the job has read no longer answers. */
  lacksStore?(): boolean;
}

export class SourceView {
  constructor(
    private readonly log: LogSource,
    private readonly options: ViewOptions = {},
  ) {}

  /** One attempt. A store that is away may be the only one that has the path. For `late`, see `presentEntry`. */
  async presentStateOf(path: string, late?: Entry): Promise<SourceState> {
    const { source } = this.log;
    const entry = await presentEntry(source, path, late);
    if (entry || this.options.lacksStore?.()) return entry ?? 'unknown';
    if (source.stores.length === 1) return 'absent';
    // `presentEntry` passes over a store that does not answer.
    const asking = source.stores.map((store) => source.lookup(resolveUnder(source.root, path), store));
    const answers = await Promise.allSettled(asking);
    return answers.every((answer) => answer.status === 'fulfilled' && !answer.value) ? 'absent' : 'unknown';
  }

  /**
   * The states that a job may act on when it has applied the log up to `positionNs`. A path that the source has removed
   * since is left to its event, and so is any changed path if the target is to show the past. The source is asked before
   * the log is searched, so that the search covers every change that the answers reflect.
   */
  async statesAt(positionNs: bigint, paths: readonly string[]): Promise<Map<string, SourceState>> {
    const { log, options } = this;
    const ask = async (path: string): Promise<[string, SourceState]> => [
      path,
      await log.retrier.run(`looking at ${path}`, () => this.presentStateOf(path)),
    ];
    const states = new Map(await settleAll(paths.map(ask)));
    const subjects = [...states].flatMap(([path, state]) => {
      if (typeof state === 'object') return options.isPast ? { path, source: state } : [];
      return state === 'absent' ? { path } : [];
    });
    for (const [path] of await touchedSince(log, positionNs, subjects, options.directRead)) states.set(path, 'unknown');
    return states;
  }
}
