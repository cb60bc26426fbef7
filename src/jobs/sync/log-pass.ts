// One reading of the log: from the cursors to a bound, or for as long as nothing calls for another.
import { absentStores } from '../../checkpoint/gaps.js';
import type { StoreRecord } from '../../checkpoint/record.js';
import { mayPassLateFlushes, resumePoint } from '../../checkpoint/resume.js';
import { LogReader, type StreamPlan } from '../../log/log-reader.js';
import type { ReadOptions } from '../../log/log-source.js';
import type { StoreStart } from '../../log/store-reader.js';
import { isBeyondScope, possibleNewParents, removesRoot, touchesScope } from '../../plan/event-changes.js';
import { Echoes } from '../../plan/echoes.js';
import { formatAddress } from '../../seaweed/endpoint.js';
import { latestStartNs, type Store } from '../../seaweed/topology.js';
import { earlier, later, msToNs } from '../../support/time.js';
import type { SyncOptions } from '../options.js';
import type { JobState } from './job-state.js';
import { type OpenStretch, WindowFiller, type WindowFillerParts } from './window-filler.js';

export interface PassOptions extends Pick<
  WindowFillerParts,
  'pair' | 'writes' | 'guard' | 'admit' | 'carried' | 'mayCarry'
> {
  readonly options: SyncOptions;
  readonly state: JobState;
  readonly plans: readonly StreamPlan[];
  readonly untilNs: bigint | undefined;
  /** End at the present, less the delay, instead of staying. */
  readonly isBounded: boolean;
  /** The cursors were at the present moments ago. */
  readonly isCurrent: boolean;
  readonly onSubscribed: ReadOptions['onSubscribed'];
}

interface Opening {
  readonly known: StoreRecord;
  readonly presentNs: bigint;
}

export class LogPass {
  readonly reader: LogReader;
  /** Set by `run` if the next pass must go on with it. */
  leftOpen: OpenStretch | undefined;
  readonly #rereads: StoreRecord[] = [];
  /** The latest start of a filer that was known then. */
  readonly #knownStartNs: bigint;

  private constructor(
    private readonly pass: PassOptions,
    openings: ReadonlyMap<Store, Opening>,
  ) {
    const { pair, options, state, plans, writes, isBounded, isCurrent } = pass;
    const { source, scope, progress } = pair;
    this.#knownStartNs = latestStartNs(plans.map(({ store }) => store));
    const cursors = state.positions.read();
    if (openings.size === 1) for (const { presentNs } of openings.values()) state.journal?.notePresent(presentNs);
    const echoes = new Echoes(source, pair.target, options.targetIsNewer !== undefined);
    const startOf = (store: Store): StoreStart => {
      const { known, presentNs } = openings.get(store) as Opening;
      const endNs = presentNs - msToNs(options.delayMs ?? 0);
      const untilNs = isBounded ? earlier(pass.untilNs ?? endNs, endNs) : pass.untilNs;
      const resumeNs = resumePoint(
        cursors.get(store.signature) ?? known,
        !isCurrent && mayPassLateFlushes(source, store),
      );
      const rereadFromNs = store.processes > 1 && !state.reread.has(known) ? known.rereadFromNs : undefined;
      if (rereadFromNs !== undefined) this.#rereads.push(known);
      const sinceNs = earlier(resumeNs, rereadFromNs ?? resumeNs);
      // What is read again lands on later states.
      if (sinceNs < resumePoint(cursors.get(store.signature) ?? known))
        state.noteAhead(earlier(pass.untilNs ?? endNs, endNs));
      if (isBounded && untilNs !== undefined) progress.span = { fromNs: later(sinceNs, 0n), toNs: untilNs };
      // The first copy of a past state makes up for what was purged.
      const isBeforeFirstCopy = sinceNs === 0n && !state.record.firstCopyDone;
      return { sinceNs, isCovered: isCurrent || isBeforeFirstCopy, logState: known.log, span: { presentNs, untilNs } };
    };
    const othersNs = absentStores(state.record, source)
      .map(({ positionNs }) => positionNs)
      .reduce(later, 0n);
    this.reader = new LogReader(
      plans,
      startOf,
      {
        ...pair,
        retrier: pair.retrier.withSignal(writes.signal),
        untilNs: pass.untilNs,
        presentNs: pair.clock.nowNs,
        directRead: options.directRead,
        leadsTo: state.policy.isPast ? 'past' : 'present',
        comparedAtNs: state.record.comparedAtNs,
        wants: (event) =>
          (touchesScope(event, scope) || removesRoot(event, scope) || possibleNewParents(event, scope).length > 0) &&
          !echoes.isEcho(event),
        skipsFolders: (folder, newFolder) => isBeyondScope(folder, newFolder, scope),
        onSubscribed: pass.onSubscribed,
        onGap: (reason) => state.noteGap(reason),
      },
      othersNs,
    );
    // Otherwise an idle store would hold up the others until its first heartbeat.
    if (isCurrent && !isBounded) for (const feed of this.reader.merger.feeds) feed.setState('live');
  }

  static async open(pass: PassOptions): Promise<LogPass> {
    const { source, clock, retrier } = pass.pair;
    const openings = await Promise.all(
      pass.plans.map(async ({ store }): Promise<[Store, Opening]> => {
        // Before the wait, in which another store may take its place in the record.
        const known = pass.state.record.stores.find(({ signature }) => signature === store.signature) as StoreRecord;
        const read = (): Promise<bigint> => source.ask((filer) => filer.nowNs(), store);
        // A store that has just gone down must not keep the others from being read.
        const nowNs =
          pass.plans.length > 1 ? read().catch(() => clock.nowNs) : retrier.run("reading the source's clock", read);
        return [store, { known, presentNs: await nowNs }];
      }),
    );
    return new LogPass(pass, new Map(openings));
  }

  /** It begins before the position. */
  get rereads(): boolean {
    return this.#rereads.length > 0;
  }

  get isBounded(): boolean {
    return this.pass.isBounded;
  }

  /** Whether it reads exactly these streams, and no peer has started since it opened them. */
  reads(plans: readonly StreamPlan[]): boolean {
    const hasNewPeer = ({ store }: StreamPlan): boolean =>
      store.processes > 1 && (store.startedAtNs ?? 0n) > this.#knownStartNs;
    if (plans.some(hasNewPeer)) return false;
    const nameOf = (list: readonly StreamPlan[]): string =>
      list
        .map(({ store, aggregated }) => `${store.signature} ${aggregated}`)
        .sort()
        .join();
    return nameOf(plans) === nameOf(this.pass.plans);
  }

  /** True if it read to its bound. Until this is called, the reader only fetches ahead, and no position moves. */
  async run(): Promise<boolean> {
    const { pair, options, state, plans } = this.pass;
    const { reader } = this;
    const { delayMs } = options;
    state.positions.attach(reader.merger.feeds);
    const limitNs = (): bigint | undefined =>
      delayMs && !this.isBounded ? pair.clock.nowNs - msToNs(delayMs) : undefined;
    const { stores } = state.record;
    const isUnordered = stores.some(({ processes }) => processes > 1) || plans.some(({ aggregated }) => aggregated);
    const mayBeLate = stores.length > 1 || (state.policy.isPast && isUnordered);
    const journalled = state.journal?.journalledLanes(state.record) ?? new Map<string, bigint>();
    const rules = {
      scope: pair.scope,
      policy: state.policy,
      latestChanges: mayBeLate ? state.latestChanges : undefined,
      folderRenames: state.folderRenames,
      logsVersionPointers: () => pair.source.isAtLeast(4, 44),
      isJournalled: (path: string, timeNs: bigint) =>
        journalled.size > 0 && timeNs <= (journalled.get(pair.scope.laneOf(path)) ?? 0n),
      onGap: (reason: string) => state.noteGap(reason),
    };
    try {
      this.leftOpen = await new WindowFiller({
        ...this.pass,
        reader,
        positions: state.positions,
        rules,
        limitNs,
      }).run();
      return !reader.isClosed;
    } finally {
      reader.close();
      this.noteReaders();
    }
  }

  /** For a pass that has read to its bound with no failure. */
  noteComplete(): void {
    const { positions, reread } = this.pass.state;
    for (const store of this.#rereads) {
      reread.add(store);
      positions.afterAllSoFar(() => {
        store.rereadFromNs = undefined;
        reread.delete(store);
      });
    }
  }

  /** Copies to the record what the readers have found out. */
  noteReaders(): void {
    for (const reader of this.reader.readers) {
      const { store, logState, brokenAtNs } = reader;
      const known = this.pass.state.record.stores.find(({ signature }) => signature === store.signature);
      if (known && logState) known.log = logState;
      if (brokenAtNs === undefined) continue;
      reader.brokenAtNs = undefined;
      const name = formatAddress(this.pass.pair.source.filerOf(store).address);
      if (store.startedAtNs === undefined) this.pass.state.noteCutOff(name, brokenAtNs);
      else this.pass.state.cutOff.set(store.signature, name);
    }
  }
}
