import MinHeap from 'tinyqueue';
import { MiB } from '../support/bytes.js';
import { parentOf } from '../support/paths.js';
import { Condition } from '../support/waiting.js';
import { isWrittenLast, type Operation, weightOf } from './operation.js';

interface Task {
  readonly operation: Operation;
  readonly order: number;
  readonly weight: number;
  readonly locks: Lock[];
  blockers: number;
  dependents: Task[] | undefined;
}

/** The last task that wants a key to itself, and those that came after it and can share it. */
interface Lock {
  readonly key: string;
  owner: Task | undefined;
  sharers: Set<Task> | undefined;
}

export interface SchedulerOptions {
  /** Must not reject. */
  apply(operation: Operation): Promise<void>;
  /** How many operations may run at once. It may change at any time. */
  limit(): number;
  readonly queueBytes?: number;
}

const QUEUE_BYTES = 16 * MiB;

/**
 * Runs operations at once unless their order matters. It matters for one path, for one hard link, and between
 * a path and all below it; a folder's mere update is ordered with the folder, but not with what it holds.
 */
export class Scheduler {
  readonly #locks = new Map<string, Lock>();
  readonly #ready = new MinHeap<Task>([], (a, b) => a.order - b.order);
  readonly #changed = new Condition();
  #submitted = 0;
  #unfinished = 0;
  #running = 0;
  #bytes = 0;
  #stopped = false;

  constructor(private readonly options: SchedulerOptions) {}

  get isIdle(): boolean {
    return this.#unfinished === 0;
  }

  /** Operations that have yet to start. */
  get queued(): number {
    return this.#unfinished - this.#running;
  }

  get isFull(): boolean {
    return !this.#stopped && this.#bytes >= (this.options.queueBytes ?? QUEUE_BYTES);
  }

  /** Takes the operation even when full: it is for the caller to wait for `room` first. */
  submit(operation: Operation): void {
    const weight = weightOf(operation);
    const task: Task = { operation, order: this.#submitted++, weight, locks: [], blockers: 0, dependents: undefined };
    const { path, from, linkId } = operation;
    if (operation.isFolderUpdate && !isWrittenLast(path)) {
      this.#own(task, `update ${path}`);
      this.#share(task, path);
    } else this.#own(task, path);
    if (from !== undefined) this.#own(task, from);
    if (linkId !== '') this.#own(task, `link ${linkId}`);
    this.#shareAncestors(task, path);
    if (from !== undefined) this.#shareAncestors(task, from);
    this.#unfinished++;
    this.#bytes += weight;
    if (task.blockers === 0) this.#ready.push(task);
    this.#start();
  }

  async room(): Promise<void> {
    while (this.isFull) await this.#changed.wait();
  }

  /** Resolves when all is done or, after `stop`, when nothing runs. */
  async drained(): Promise<void> {
    while (this.#running > 0 || (!this.#stopped && this.#unfinished > 0)) await this.#changed.wait();
  }

  /** Starts nothing more. */
  stop(): void {
    this.#stopped = true;
    this.#changed.notifyAll();
  }

  #lock(task: Task, key: string): Lock {
    let lock = this.#locks.get(key);
    if (!lock) this.#locks.set(key, (lock = { key, owner: undefined, sharers: undefined }));
    task.locks.push(lock);
    if (lock.owner) waitFor(task, lock.owner);
    return lock;
  }

  #own(task: Task, key: string): void {
    const lock = this.#lock(task, key);
    for (const sharer of lock.sharers ?? []) waitFor(task, sharer);
    lock.owner = task;
    lock.sharers = undefined;
  }

  #share(task: Task, key: string): void {
    (this.#lock(task, key).sharers ??= new Set()).add(task);
  }

  #shareAncestors(task: Task, path: string): void {
    for (let folder = path; folder !== '/';) this.#share(task, (folder = parentOf(folder)));
  }

  #start(): void {
    while (!this.#stopped && this.#ready.length > 0 && this.#running < this.options.limit()) {
      const task = this.#ready.pop() as Task;
      this.#running++;
      void this.options.apply(task.operation).then(() => this.#finish(task));
    }
  }

  #finish(task: Task): void {
    for (const lock of task.locks) {
      if (lock.owner === task) lock.owner = undefined;
      lock.sharers?.delete(task);
      if (!lock.owner && !lock.sharers?.size) this.#locks.delete(lock.key);
    }
    for (const dependent of task.dependents ?? []) if (--dependent.blockers === 0) this.#ready.push(dependent);
    this.#running--;
    this.#unfinished--;
    const wasFull = this.isFull;
    this.#bytes -= task.weight;
    this.#start();
    if (this.#running === 0 || (wasFull && !this.isFull)) this.#changed.notifyAll();
  }
}

function waitFor(task: Task, earlier: Task): void {
  if (earlier === task) return;
  (earlier.dependents ??= []).push(task);
  task.blockers++;
}
