// Finishes one lane's journalled batches, with the target alone.
import pLimit from 'p-limit';
import type { JournalItem } from '../../checkpoint/journal/format.js';
import { type Change, isWrittenLast, type LoggedRemoval, put, removal } from '../../plan/change.js';
import { type FollowUps, foldersAbove } from '../../plan/follow-ups.js';
import { Scheduler } from '../../plan/scheduler.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { isExpired, isLinked } from '../../seaweed/entry.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { sameBytes } from '../../support/bytes.js';
import { RunFailedError, UnresolvedError } from '../../support/errors.js';
import { nameOf, parentOf } from '../../support/paths.js';
import { Attempts, Retrier } from '../../support/retry.js';
import { later } from '../../support/time.js';
import { pause, settleAll } from '../../support/waiting.js';
import type { TargetContext } from '../context.js';
import { awaitingPlace } from '../data/shortages.js';
import { UNWRITTEN_LINK } from '../reconcile/hard-links.js';
import { RefusalError } from '../tree/target-tree.js';
import type { NetState, PathState } from './net-state.js';
import { hasDataOfOthers, hasState, type Present, type StateWriter } from './state-writer.js';

export interface ReplayParts {
  readonly context: TargetContext;
  readonly writer: StateWriter;
  readonly followUps: FollowUps;
  readonly onGap?: ((reason: string) => void) | undefined;
  /** Has the change date the versions that `work` keeps. */
  during<T>(change: Change, work: () => Promise<T>): Promise<T>;
}

type Step = (state: PathState) => Promise<void>;

const AT_ONCE = 256;
/** A filer frees chunks in rounds, a little over a second apart. */
const FREEING_MS = 2500;

export class LaneReplay {
  readonly #owners = new Map<string, string>();
  readonly #found = new Map<string, Present>();
  /** What the paths of `#refused` have in the end. */
  readonly #foundLater: Present[] = [];
  /** The entries to put, without manifests. */
  readonly #flat = new Map<PathState, Entry>();
  readonly #states: PathState[];
  /** Each goes through a name that the link has now. */
  readonly #linkWrites: PathState[] = [];
  /** The states that their paths have already, perhaps with other copies of the data. */
  readonly #done: PathState[] = [];
  /** The states of plain files that the target has refused, by their paths. */
  readonly #refused = new Map<string, PathState>();

  constructor(
    private readonly parts: ReplayParts,
    private readonly net: NetState,
  ) {
    const { nowNs } = parts.context.clock;
    const hasExpired = ({ entry }: PathState): boolean =>
      entry !== undefined && isExpired(entry, entry.attributes?.ttlSec ?? 0, nowNs);
    this.#states = net.states.map((state) =>
      hasExpired(state) ? { ...state, entry: undefined, removal: 'deleted' } : state,
    );
  }

  /** Looks at all paths, and gives those that cannot get their state, as when staged data is lost. If any, write nothing. */
  async survey(): Promise<PathState[]> {
    const { context, writer } = this.parts;
    const { retrier } = context;
    const limit = pLimit(AT_ONCE);
    const unwritable: PathState[] = [];
    const each = <T, R>(list: readonly T[], step: (item: T) => Promise<R>): Promise<R[]> =>
      settleAll(list.map((item) => limit(() => retrier.run('finishing the journal', () => step(item)))));
    await each(this.#states, async (state) => {
      const { path, entry } = state;
      const present = await writer.look(path);
      if (typeof present === 'object') this.#found.set(path, present);
      if (!entry) return;
      const flat = await writer.flat(entry);
      this.#flat.set(state, flat);
      for (const chunk of [...entry.chunks, ...flat.chunks]) this.#owners.set(fileIdOf(chunk), path);
    });
    const linked = [...this.#found].filter(([, { entry }]) => isLinked(entry));
    await each(this.net.linkWrites, async (write) => {
      const entry = write.entry as Entry;
      const names = linked.filter(([, present]) => sameBytes(present.entry.hardLinkId, entry.hardLinkId));
      // All these names are about to go, so the write matters only if the link has others.
      if (!(await writer.linkLacks(entry, names.length))) return;
      const [path] = names[0] ?? [];
      if (path === undefined) return void unwritable.push(write);
      const state = { ...write, path, entry: { ...entry, name: nameOf(path) } };
      this.#flat.set(state, await writer.flat(entry));
      this.#linkWrites.push(state);
    });
    const stored = this.#storedIds();
    const staged = [...this.#flat].flatMap(([state, { chunks }]) => {
      const present = this.#found.get(state.path);
      const isDone = present !== undefined && hasState(present, state, this.#owners);
      if (isDone) this.#done.push(state);
      return isDone ? [] : chunks.filter((chunk) => !stored.has(fileIdOf(chunk))).map((chunk) => ({ state, chunk }));
    });
    // An entry may have been committed, and removed by someone just now. Its chunks are then still there for a moment.
    if (staged.length > 0) await pause(FREEING_MS, retrier.signal);
    const answers = await this.#probe(staged.map(({ chunk }) => chunk));
    return [
      ...new Set(unwritable.concat(staged.flatMap(({ state }, index) => (answers[index] === false ? state : [])))),
    ];
  }

  /** Follows `survey`. The old name of a file goes last, so that it stays if the new one cannot be made. */
  async apply(): Promise<void> {
    const { followUps } = this.parts;
    const byDepth = this.#states.toSorted((a, b) => a.path.length - b.path.length);
    const puts = byDepth.filter(({ entry }) => entry);
    const parents = foldersAbove(puts);
    const filePuts = puts.filter(({ isDirectory }) => !isDirectory);
    const files = new Set(filePuts.map(({ path }) => path.toLowerCase()));
    const removals = byDepth
      .filter(({ entry, path }) => !entry && !(parents.has(path) && this.#found.get(path)?.entry.isDirectory))
      .reverse();
    const isInTheWay = ({ path }: PathState): boolean => {
      for (let at = path.toLowerCase(); at !== '/'; at = parentOf(at)) if (files.has(at)) return true;
      return parents.has(path);
    };
    for (const { path } of this.#states)
      for (const reason of ['failure', 'waiting removal', 'missed delete'] as const) followUps.delete(reason, path);

    await this.#run(this.#linkWrites, this.#give);
    await this.#run(removals.filter(isInTheWay), this.#give);
    await this.#run(
      puts.filter(({ path, isDirectory }) => isDirectory && !isWrittenLast(path)),
      this.#give,
    );
    await this.#move(filePuts);
    await this.#run(
      [...filePuts, ...puts.filter(({ path, isDirectory }) => isDirectory && isWrittenLast(path))],
      this.#give,
    );
    await this.#run(
      removals.filter((state) => !isInTheWay(state) && !this.#waitsForNewName(state)),
      this.#give,
    );
    for (const item of this.net.failures) this.#noteFailure(item);
    for (const state of unemptiedFolders(byDepth))
      followUps.add({ reason: 'waiting removal', path: state.path, isDirectory: true, evidence: evidenceOf(state) });
    // A write of several steps may have stored its entry before it was refused.
    const { context, writer } = this.parts;
    const limit = pLimit(AT_ONCE);
    const look = (path: string): ReturnType<StateWriter['look']> =>
      context.retrier.run('finishing the journal', () => writer.look(path));
    for (const present of await settleAll([...this.#refused.keys()].map((path) => limit(look, path))))
      if (typeof present === 'object') this.#foundLater.push(present);
  }

  /** Follows `apply`: the chunks that were uploaded for an entry which was never committed. */
  unusedIds(): string[] {
    const stored = this.#storedIds();
    const ownIdsOf = ({ entry, hasOwnData }: PathState): string[] =>
      entry && hasOwnData && !isLinked(entry) ? entry.chunks.map(fileIdOf) : [];
    const isNeeded = (id: string): boolean =>
      this.#owners.has(id) && !this.#refused.has(this.#owners.get(id) as string);
    const replaced = [...this.net.superseded, ...this.#refused.values()]
      .flatMap(ownIdsOf)
      .filter((id) => !isNeeded(id));
    return [...replaced, ...this.#done.flatMap(ownIdsOf)].filter((id) => !stored.has(id));
  }

  /** False also for a chunk whose server stays away: a fail-over cannot wait for that. */
  #probe(chunks: readonly FileChunk[]): Promise<(boolean | undefined)[]> {
    const { retrier, targetChunks } = this.parts.context;
    const impatient = new Retrier(retrier.patienceMs, retrier.signal, retrier.onRetry);
    let hasGivenUp = false;
    const probe = async (chunk: FileChunk): Promise<boolean | undefined> => {
      try {
        return hasGivenUp
          ? undefined
          : await impatient.run('finishing the journal', () => targetChunks.has(chunk, Infinity));
      } catch (error) {
        if (!(error instanceof RunFailedError)) throw error;
        hasGivenUp = true;
        return false;
      }
    };
    const limit = pLimit(AT_ONCE);
    return settleAll(chunks.map((chunk) => limit(probe, chunk)));
  }

  #storedIds(): Set<string> {
    return new Set([...this.#found.values(), ...this.#foundLater].flatMap(({ flat }) => flat.chunks.map(fileIdOf)));
  }

  #waitsForNewName(state: PathState): boolean {
    const { followUps } = this.parts;
    const present = this.#found.get(state.path);
    if (!present || !hasDataOfOthers(state, present, this.#owners)) return false;
    const newNames = present.flat.chunks.flatMap((chunk) => this.#owners.get(fileIdOf(chunk)) ?? []);
    const waitsFor = newNames.find((path) => followUps.get('failure', path));
    if (waitsFor !== undefined)
      followUps.add({
        reason: 'waiting removal',
        path: state.path,
        isDirectory: false,
        evidence: evidenceOf(state),
        waitsFor,
      });
    return waitsFor !== undefined;
  }

  /** Takes each file's data to its new path, so that no two entries share it. A chain of renames takes several rounds. */
  async #move(files: readonly PathState[]): Promise<void> {
    const { writer } = this.parts;
    const oldNames = new Map<string, string>();
    for (const [path, { flat }] of this.#found) {
      const newName = flat.chunks.map((chunk) => this.#owners.get(fileIdOf(chunk))).find(Boolean);
      if (newName !== undefined && newName !== path) oldNames.set(newName, path);
    }
    for (let left = files.filter(({ path }) => oldNames.has(path)); ;) {
      const occupied = new Set(left.map(({ path }) => oldNames.get(path)));
      const due = left.filter(({ path }) => !occupied.has(path));
      if (due.length === 0) break;
      await this.#run(due, (state) => writer.move(oldNames.get(state.path) as string, state, this.#owners), oldNames);
      left = left.filter(({ path }) => occupied.has(path));
    }
    const holders = new Set(oldNames.values());
    await this.#run(
      this.#states.filter(({ path }) => holders.has(path)),
      (state) => writer.letGo(state, this.#owners),
    );
  }

  /** Makes attempts at `step` for each state, in parallel unless their paths are tied. */
  async #run(states: readonly PathState[], step: Step, oldNames?: ReadonlyMap<string, string>): Promise<void> {
    const changes = new Map(states.map((state) => [changeOf(state, oldNames?.get(state.path)), state]));
    const failures: unknown[] = [];
    const scheduler: Scheduler = new Scheduler({
      limit: () => AT_ONCE,
      apply: (change) =>
        this.parts
          .during(change, () => this.#persist(changes.get(change) as PathState, step))
          .catch((error: unknown) => {
            failures.push(error);
            scheduler.stop();
          }),
    });
    for (const change of changes.keys()) scheduler.submit(change);
    await scheduler.drained();
    if (failures.length > 0) throw failures[0];
  }

  readonly #give: Step = async (state) => {
    const { writer, followUps } = this.parts;
    const { path, entry, isDirectory } = state;
    if (entry) await writer.put(state, entry, this.#owners);
    else if (!(await writer.remove(state, this.#owners)))
      followUps.add({ reason: 'waiting removal', path, isDirectory: true, evidence: evidenceOf(state) });
    if (entry && isLinked(entry)) followUps.add({ reason: 'linked name', path, isDirectory });
  };

  async #persist(state: PathState, step: Step): Promise<void> {
    const { retrier } = this.parts.context;
    for (const attempts = new Attempts(retrier, `finishing the journal's ${state.path}`); ;) {
      try {
        return await awaitingPlace(attempts.what, () => step(state));
      } catch (error) {
        const isRefused = error instanceof RefusalError && attempts.failingForMs > retrier.patienceMs;
        if (!isRefused && !(error instanceof UnresolvedError)) await attempts.failed(error);
        // The other steps only prepare, and this one then meets the same refusal.
        else if (step !== this.#give) return;
        else return this.#noteRefusal(state, error.message);
      }
    }
  }

  #noteRefusal(state: PathState, message: string): void {
    this.#noteFailure({ ...state, failure: { kind: 'refused', message } });
    if (!state.entry) return;
    if (isLinked(state.entry)) this.parts.onGap?.(UNWRITTEN_LINK);
    else this.#refused.set(state.path, state);
  }

  #noteFailure(item: Omit<JournalItem, 'entry'>): void {
    const { followUps } = this.parts;
    const { path, isDirectory, failure } = item;
    const { kind, message, oldName } = failure as NonNullable<JournalItem['failure']>;
    followUps.add({ reason: 'failure', path, isDirectory, kind, message, evidence: item.removal && evidenceOf(item) });
    // The old name may be in use again.
    if (oldName === undefined || this.#states.some((state) => state.path === oldName && state.timeNs > item.timeNs))
      return;
    followUps.add({
      reason: 'waiting removal',
      path: oldName,
      isDirectory: false,
      evidence: evidenceOf({ timeNs: item.timeNs }),
      waitsFor: path,
    });
  }
}

/** Removed folders that keep entries, all of them older than the removal, as amid a rename. Later events take those. */
function unemptiedFolders(states: readonly PathState[]): PathState[] {
  const latestBelow = new Map<string, bigint>();
  for (const { path, entry, timeNs } of states) {
    for (let at = path; entry && at !== '/';) {
      at = parentOf(at);
      latestBelow.set(at, later(timeNs, latestBelow.get(at) ?? 0n));
    }
  }
  return states.filter(
    ({ path, entry, isDirectory, removal: how, timeNs }) =>
      !entry && isDirectory && how !== 'bucket dropped' && (latestBelow.get(path) ?? timeNs) < timeNs,
  );
}

function evidenceOf({ removal: how = 'renamed', timeNs }: Pick<JournalItem, 'removal' | 'timeNs'>): LoggedRemoval {
  return { by: 'event', how, timeNs };
}

function changeOf(state: PathState, movedFrom: string | undefined): Change {
  const { path, entry, isDirectory, timeNs } = state;
  const details = { isDirectory, movedFrom, timeNs: timeNs || undefined };
  return entry ? put(path, entry, details) : removal(path, evidenceOf(state), details);
}
