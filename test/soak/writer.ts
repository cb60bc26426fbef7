import type { Random } from '../support/random.js';
import type { Tree } from '../support/tree.js';
import { sleep } from '../support/wait.js';
import { changeAtRandom } from '../support/workload.js';

const PAUSE_BETWEEN_CHANGES_MS = 20;

/** Changes one folder through one filer, for as long as it is not stopped. */
export class Writer {
  changes = 0;
  /** Changes that the cluster failed, as it does while one of its servers is down. */
  refused = 0;
  #running = false;
  #loop: Promise<void> | undefined;

  constructor(
    readonly tree: Tree,
    readonly random: Random,
  ) {}

  start(): void {
    this.#running = true;
    this.#loop = this.#write();
  }

  async stop(): Promise<void> {
    this.#running = false;
    await this.#loop;
  }

  async #write(): Promise<void> {
    while (this.#running) {
      try {
        await changeAtRandom(this.tree, this.random);
        this.changes++;
      } catch {
        this.refused++;
        await sleep(200);
      }
      await sleep(PAUSE_BETWEEN_CHANGES_MS);
    }
  }
}
