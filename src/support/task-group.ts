import { Condition } from './waiting.js';

/** Runs a bounded number of tasks in the background. The next `start` or `finish` throws the first failure. */
export class TaskGroup {
  readonly #changed = new Condition();
  readonly #failures: unknown[] = [];
  #running = 0;

  constructor(private readonly limit: number) {}

  /** Resolves once the task has started. */
  async start(task: () => Promise<void>): Promise<void> {
    while (this.#running >= this.limit) await this.#changed.wait();
    if (this.#failures.length > 0) throw this.#failures[0];
    this.#running++;
    void task()
      .catch((error: unknown) => void this.#failures.push(error))
      .then(() => {
        this.#running--;
        this.#changed.notifyAll();
      });
  }

  async finish(): Promise<void> {
    while (this.#running > 0) await this.#changed.wait();
    if (this.#failures.length > 0) throw this.#failures[0];
  }
}
