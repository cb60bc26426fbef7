import MinHeap from 'tinyqueue';
import { MiB } from '../support/bytes.js';
import { parentOf } from '../support/paths.js';
import { Condition } from '../support/waiting.js';
import { isBackground, isWrittenLast, type Change, weightOf } from './change.js';

interface Task {
  readonly change: Change;
  readonly order: number;
  readonly weight: number;
  owned: Lock[];
  shared: Sharers[];
  blockers: number;
  /** Set only while the task is in the background, so that the tasks it waits for can be hurried with it. */
  waitsFor: Task[] | undefined;
  isStarted: boolean;
  dependents: Task[] | undefined;
}

/** The last task that wants a key to itself, and those that came after it and can share it. */
interface Lock {
  readonly key: string;
  owner: Task | undefined;
  sharers: Sharers | undefined;
  /** The lock of the folder above, which lives longer, because whoever locks a path shares every folder above it. */
  above: Lock | undefined;
}

/** Sharers are counted and not listed, since every task shares each folder above it. */
interface Sharers {
  readonly lock: Lock;
  count: number;
  /** The owner that waits for them all. */
  next: Task | undefined;
  /** The sharers that `next` may have to hurry. */
  background: Set<Task> | undefined;
}

export interface SchedulerOptions {
  /** Must not reject. */
  apply(change: Change): Promise<void>;
  /** How many changes may run at once. The answer may differ at each call. */
  limit(): number;
  readonly queueBytes?: number;
  readonly mostAside?: number;
  /** Called when a change has left its place, and no other could take it. */
  onFree?(): void;
}

export const QUEUE_BYTES = 16 * MiB;
/** Of the places, those that background changes may take. The rest are always free for the log. */
const BACKGROUND_SHARE = 7 / 8;

/**
 * Runs changes in parallel unless their order matters: for one path, for one hard link, and between a path and all
 * below it. A folder's mere update is ordered with the folder, but not with its contents. Background changes start only
 * when no other change can, unless another waits for them.
 */
export class Scheduler {
  readonly #locks = new Map<string, Lock>();
  readonly #ready = new MinHeap<Task>([], (a, b) => a.order - b.order);
  readonly #readyInBackground = new MinHeap<Task>([], (a, b) => a.order - b.order);
  /** Changes that stepped aside, and want a place again. */
  readonly #returning: (() => void)[] = [];
  readonly #returningInBackground: (() => void)[] = [];
  readonly #changed = new Condition();
  #submitted = 0;
  #unfinished = 0;
  #running = 0;
  #aside = 0;
  #queued = 0;
  #bytes = 0;
  #backgroundBytes = 0;
  #stopped = false;

  #queueBytes: number;

  constructor(private readonly options: SchedulerOptions) {
    this.#queueBytes = options.queueBytes ?? QUEUE_BYTES;
  }

  get isIdle(): boolean {
    return this.#unfinished === 0;
  }

  /** Changes that have yet to start, but for those that are reserved or in the background. */
  get queued(): number {
    return this.#queued;
  }

  /** Changes that wait for nothing but a place, but for those in the background. */
  get ready(): number {
    return this.#ready.length;
  }

  get running(): number {
    return this.#running;
  }

  /** So many changes have stepped aside that no other starts. */
  get isClogged(): boolean {
    return this.#aside >= (this.options.mostAside ?? Infinity);
  }

  get isFull(): boolean {
    return this.#exceeds(this.#bytes);
  }

  get isBackgroundFull(): boolean {
    return this.#exceeds(this.#backgroundBytes);
  }

  /** Takes the change even when the queue is full. The caller must wait for `room` first. */
  submit(change: Change): void {
    this.#release(this.#enter(change));
  }

  /** The change takes its place in the order now, and cannot start before the function that this gives is called. */
  reserve(change: Change): () => void {
    const task = this.#enter(change);
    return () => this.#release(task);
  }

  #enter(change: Change): Task {
    const weight = weightOf(change);
    const waitsFor = isBackground(change) ? [] : undefined;
    const task: Task = {
      change,
      order: this.#submitted++,
      weight,
      owned: [],
      shared: [],
      blockers: 1,
      waitsFor,
      isStarted: false,
      dependents: undefined,
    };
    const { path, movedFrom, linkId } = change;
    if (change.isFolderUpdate && !isWrittenLast(path)) {
      this.#own(task, `update ${path}`);
      this.#share(task, this.#lockOf(path));
    } else this.#own(task, path);
    if (movedFrom !== undefined) this.#own(task, movedFrom);
    // A store may take two names for one, and the second must find the first there.
    const collationKey = change.isFolderUpdate ? path : collationKeyOf(path);
    if (collationKey !== path) this.#own(task, collationKey);
    if (linkId !== '') this.#own(task, `link ${linkId}`);
    this.#shareAncestors(task, path);
    if (movedFrom !== undefined) this.#shareAncestors(task, movedFrom);
    this.#unfinished++;
    this.#weigh(task, 1);
    return task;
  }

  #release(task: Task): void {
    if (!isBackground(task.change)) this.#queued++;
    this.#unblock(task);
    this.#start();
  }

  /** A running change gives up its place while it waits, but keeps its order and its weight in the queue. */
  async stepAside(change: Change, waiting: Promise<void>): Promise<void> {
    this.#running--;
    this.#aside++;
    this.#start();
    this.#offerPlace();
    try {
      await waiting;
    } catch (error) {
      // The change is about to end, so it need not wait for a place.
      this.#comeBack();
      throw error;
    }
    await new Promise<void>((resume) => {
      (isBackground(change) ? this.#returningInBackground : this.#returning).push(resume);
      this.#start();
    });
  }

  async room(): Promise<void> {
    while (this.isFull) await this.#changed.wait();
  }

  async backgroundRoom(): Promise<void> {
    while (this.isBackgroundFull) await this.#changed.wait();
  }

  /** Resolves when all is done or, after `stop`, when nothing runs. */
  async drained(): Promise<void> {
    while (this.#running + this.#aside > 0 || (!this.#stopped && this.#unfinished > 0)) await this.#changed.wait();
  }

  resize(queueBytes: number): void {
    this.#queueBytes = queueBytes;
    this.#changed.notifyAll();
  }

  /** Starts nothing more. */
  stop(): void {
    this.#stopped = true;
    this.#start();
    this.#changed.notifyAll();
  }

  #lockOf(key: string): Lock {
    let lock = this.#locks.get(key);
    if (!lock) this.#locks.set(key, (lock = { key, owner: undefined, sharers: undefined, above: undefined }));
    return lock;
  }

  #own(task: Task, key: string): void {
    const lock = this.#lockOf(key);
    const { owner, sharers } = lock;
    if (owner) this.#waitFor(task, owner);
    if (sharers) {
      sharers.next = task;
      task.blockers++;
      for (const sharer of sharers.background ?? []) this.#noteWaiting(task, sharer);
    }
    lock.owner = task;
    lock.sharers = undefined;
    task.owned = withOneMore(task.owned, lock);
  }

  #share(task: Task, lock: Lock): void {
    if (lock.owner) this.#waitFor(task, lock.owner);
    const sharers = (lock.sharers ??= { lock, count: 0, next: undefined, background: undefined });
    sharers.count++;
    if (task.waitsFor) (sharers.background ??= new Set()).add(task);
    task.shared = withOneMore(task.shared, sharers);
  }

  #shareAncestors(task: Task, path: string): void {
    if (path === '/') return;
    for (let lock = this.#lockOf(parentOf(path)); ; lock = lock.above ??= this.#lockOf(parentOf(lock.key))) {
      this.#share(task, lock);
      if (lock.key === '/') return;
    }
  }

  #waitFor(task: Task, earlier: Task): void {
    if (earlier === task) return;
    (earlier.dependents ??= []).push(task);
    task.blockers++;
    this.#noteWaiting(task, earlier);
  }

  #noteWaiting(task: Task, earlier: Task): void {
    if (task.waitsFor) task.waitsFor.push(earlier);
    else if (earlier.waitsFor) this.#hurry(earlier);
  }

  /** Takes a task out of the background, with all that it waits for. */
  #hurry(first: Task): void {
    const tasks = [first];
    for (const task of tasks) {
      if (!task.waitsFor) continue;
      for (const earlier of task.waitsFor) tasks.push(earlier);
      task.waitsFor = undefined;
      // The task stays in the background heap too, where `isStarted` keeps it from running twice.
      if (task.blockers === 0) this.#makeReady(task);
    }
  }

  #makeReady(task: Task): void {
    (task.waitsFor ? this.#readyInBackground : this.#ready).push(task);
  }

  #start(): void {
    const limit = this.options.limit();
    const backgroundLimit = Math.max(1, Math.floor(limit * BACKGROUND_SHARE));
    while (this.#stopped || this.#running < limit) {
      const isBackgroundsTurn = this.#stopped || (this.#ready.length === 0 && this.#running < backgroundLimit);
      const resume = this.#returning.pop() ?? (isBackgroundsTurn ? this.#returningInBackground.pop() : undefined);
      if (resume) {
        this.#comeBack();
        resume();
        continue;
      }
      if (this.#stopped || this.isClogged) return;
      const task = isBackgroundsTurn ? this.#readyInBackground.pop() : this.#ready.pop();
      if (!task) return;
      if (task.isStarted) continue;
      task.isStarted = true;
      task.waitsFor = undefined;
      if (!isBackground(task.change)) this.#queued--;
      this.#running++;
      void this.options.apply(task.change).then(() => this.#finish(task));
    }
  }

  #offerPlace(): void {
    if (this.#ready.length === 0 && !this.#stopped) this.options.onFree?.();
  }

  #comeBack(): void {
    this.#aside--;
    this.#running++;
  }

  #finish(task: Task): void {
    for (const lock of task.owned) {
      if (lock.owner !== task) continue;
      lock.owner = undefined;
      this.#dropIfFree(lock);
    }
    for (const sharers of task.shared) {
      sharers.background?.delete(task);
      if (--sharers.count > 0) continue;
      if (sharers.next) this.#unblock(sharers.next);
      else {
        sharers.lock.sharers = undefined;
        this.#dropIfFree(sharers.lock);
      }
    }
    if (task.dependents) for (const dependent of task.dependents) this.#unblock(dependent);
    this.#running--;
    this.#unfinished--;
    const hasMadeRoom = this.#weigh(task, -1);
    this.#start();
    this.#offerPlace();
    if (this.#running === 0 || hasMadeRoom) this.#changed.notifyAll();
  }

  #dropIfFree({ key, owner, sharers }: Lock): void {
    if (!owner && !sharers) this.#locks.delete(key);
  }

  #unblock(task: Task): void {
    if (--task.blockers === 0) this.#makeReady(task);
  }

  /** Adds the task's weight to its queue, or takes it off. True if that has made room in a full queue. */
  #weigh({ change, weight }: Task, sign: 1 | -1): boolean {
    const added = sign * weight;
    const bytes = isBackground(change) ? (this.#backgroundBytes += added) : (this.#bytes += added);
    return this.#exceeds(bytes - added) && !this.#exceeds(bytes);
  }

  #exceeds(bytes: number): boolean {
    return !this.#stopped && bytes >= this.#queueBytes;
  }
}

/** The path with no case, accents or trailing spaces in its last name. */
function collationKeyOf(path: string): string {
  const start = path.lastIndexOf('/') + 1;
  const name = path.slice(start);
  if (!/[^!-@[-~]/.test(name)) return path;
  const plain = name.normalize('NFKD').replace(/\p{M}/gu, '').toUpperCase().toLowerCase().trimEnd();
  return path.slice(0, start) + (plain || ' ');
}

/** Thousands of tasks wait, and `push` would make room for seventeen in each. */
function withOneMore<T>(list: readonly T[], item: T): T[] {
  return list.length === 0 ? [item] : list.toSpliced(list.length, 0, item);
}
