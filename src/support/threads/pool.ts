// Starts threads for one kind of work while there is a backlog of it, and ends them afterwards.
import { messageOf } from '../errors.js';
import type { Reporter } from '../reporter.js';
import { usableCores } from './cores.js';
import { Thread } from './thread.js';

export interface PoolOptions<Setup> {
  readonly program: string;
  /** What the threads are for, in messages. */
  readonly work: string;
  /** The user's limit for the process, the main thread included. */
  readonly threads: number | undefined;
  /** Each time that this many orders have come without a lull, one more thread starts. */
  readonly backlog: number;
  /** How many consecutive orders go to one thread, so that they share messages and connections. */
  readonly ordersATurn: number;
  readonly reporter: Pick<Reporter, 'debug' | 'warn'>;
  /** The data that a thread starts with. Undefined if no thread can be started. */
  setup(): Setup | undefined;
  /** A thread whose setup is out of date is replaced. */
  isCurrent(setup: Setup): boolean;
}

const CHECK_MS = 5000;
const LULL_SHARE = 1 / 10;
/** The main thread cannot keep a second worker busy. */
const MOST_BY_DEFAULT = 2;

export class ThreadPool<Setup, Order, Answer> {
  #members: { readonly thread: Thread<Order, Answer>; readonly setup: Setup }[] = [];
  /** The limit on threads. Unless the user chose one, it is computed when first needed. */
  #most: number | undefined;
  #ordersLately = 0;
  #ordersSinceLull = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly options: PoolOptions<Setup>) {
    this.#most = options.threads;
  }

  /** The thread for the next order, or undefined if the main thread should do the work. */
  next(): Thread<Order, Answer> | undefined {
    if (this.#most === 1) return undefined;
    const { backlog, ordersATurn } = this.options;
    this.#timer ??= setInterval(() => this.#check(), CHECK_MS).unref();
    this.#ordersLately++;
    if (++this.#ordersSinceLull % backlog === 0) this.#startOne();
    const members = this.#members;
    if (members.length === 0) return undefined;
    const thread = members[Math.floor(this.#ordersLately / ordersATurn) % members.length]?.thread;
    return thread?.isReady ? thread : members.find((member) => member.thread.isReady)?.thread;
  }

  close(): void {
    this.#most = 1;
    clearInterval(this.#timer);
    for (const { thread } of this.#members.splice(0)) thread.close();
  }

  #startOne(): void {
    const { program, work, reporter } = this.options;
    // One core is left for V8's compiler and garbage collector.
    this.#most ??= Math.max(1, Math.min(MOST_BY_DEFAULT, usableCores() - 1));
    const setup = Thread.count + 1 < this.#most ? this.options.setup() : undefined;
    if (!setup) return;
    try {
      const thread = new Thread<Order, Answer>(program, setup, {
        onReady: () => reporter.debug(`started a thread for ${work}`),
        onError: (error) => this.#giveUp(error),
      });
      this.#members.push({ thread, setup });
    } catch (error) {
      this.#giveUp(error);
    }
  }

  #giveUp(error: unknown): void {
    const { work, reporter } = this.options;
    if (this.#most !== 1)
      reporter.warn(`going on without threads for ${work}, because one failed: ${messageOf(error)}`);
    this.close();
  }

  #check(): void {
    for (const { thread, setup } of this.#members)
      if (this.#ordersLately === 0 || !this.options.isCurrent(setup)) thread.retire();
    this.#members = this.#members.filter(({ thread }) => !thread.isEnded || thread.isBusy);
    // A busy machine may need longer than one interval for a backlog.
    if (this.#ordersLately < this.options.backlog * LULL_SHARE) this.#ordersSinceLull = 0;
    this.#ordersLately = 0;
  }
}
