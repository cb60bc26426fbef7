import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { NumberMap } from '../number-map.js';
import type { Answers, Orders } from './serve.js';

/** A worker's buffers are freed only when it collects, so a small young generation keeps its memory low. */
const YOUNG_GENERATION_MIB = 12;

/** A worker thread. Orders and answers travel in batches. */
export class Thread<Order, Answer> {
  /** How many threads of the process have not ended. */
  static count = 0;
  /** Whether the thread takes orders: false until it runs, and again once it is retired. */
  isReady = false;
  isEnded = false;
  readonly #worker: Worker;
  readonly #waiters = new NumberMap<(answer: Answer | undefined) => void>();
  #message: Orders<Order> | undefined;
  #nextId = 0;

  /** `program` is a file of the build, which calls `serve`. */
  constructor(program: string, workerData: unknown, listener: { onReady(): void; onError(error: Error): void }) {
    const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_GENERATION_MIB };
    this.#worker = new Worker(createRequire(import.meta.url).resolve(`./${program}`), { workerData, resourceLimits })
      .once('message', () => (this.isReady = !this.isEnded) && listener.onReady())
      .on('message', (answers: Answers<Answer>) => this.#onAnswers(answers))
      .on('error', (error: Error) => listener.onError(error))
      .once('exit', () => {
        this.#end();
        for (const resolve of this.#waiters.values()) resolve(undefined);
      });
    Thread.count++;
  }

  /** Resolves to undefined if the thread ends first, possibly with part of the order done. */
  ask(order: Order): Promise<Answer | undefined> {
    if (!this.#message) {
      const message = (this.#message = { firstId: this.#nextId, orders: [] });
      setImmediate(() => {
        this.#message = undefined;
        this.#worker.postMessage(message);
      });
    }
    this.#message.orders.push(order);
    return new Promise((resolve) => this.#waiters.add(this.#nextId++, resolve));
  }

  /** Ends the thread once its orders are answered. */
  retire(): void {
    this.#end();
    if (this.#waiters.size === 0) this.close();
  }

  close(): void {
    this.#end();
    void this.#worker.terminate();
  }

  get isBusy(): boolean {
    return this.#waiters.size > 0;
  }

  #end(): void {
    if (!this.isEnded) Thread.count--;
    [this.isReady, this.isEnded] = [false, true];
  }

  #onAnswers({ ids, answers }: Answers<Answer>): void {
    ids.forEach((id, index) => this.#waiters.take(id)?.(answers[index]));
    if (this.isEnded) this.retire();
  }
}
