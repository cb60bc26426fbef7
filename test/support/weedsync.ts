// Runs the built command, as a user would.
import { join } from 'node:path';
import { Child, type ChildOptions, type Outcome } from './child.js';
import { expectSameTree, type CompareOptions } from './snapshot.js';
import type { Tree } from './tree.js';
import type { WaitOptions } from './wait.js';
import { PROJECT_ROOT } from './weed-binary.js';

export const WEEDSYNC = join(PROJECT_ROOT, 'bin/weedsync.js');

/** A Tree stands for its endpoint. */
export type Argument = string | number | bigint | Tree;
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests read whatever the command printed
type Json = Record<string, any>;

export interface WeedsyncOutcome extends Outcome {
  /** With `--json`, each line of standard output. */
  lines: Json[];
  /** With `--json`, the last line. */
  summary: Json;
}

export class Weedsync extends Child {
  readonly #json: boolean;

  constructor(args: Argument[], options?: ChildOptions) {
    // Node reads these certificates at every start, and no test server has one of them.
    const env = { NODE_EXTRA_CA_CERTS: undefined, ...options?.env };
    super(process.execPath, [WEEDSYNC, ...args.map(String)], { ...options, env });
    this.#json = args.includes('--json') && options?.keepLast === undefined;
  }

  /** With `--json`, the whole lines printed so far. One that is not JSON is an error. */
  get lines(): Json[] {
    const lines = this.#json ? this.stdout.split('\n').slice(0, -1) : [];
    return lines.map((line) => JSON.parse(line));
  }

  override async exited(timeoutMs?: number): Promise<WeedsyncOutcome> {
    const outcome = await super.exited(timeoutMs);
    const { lines } = this;
    return { ...outcome, lines, summary: lines.at(-1)! };
  }

  async waitForSameTree(source: Tree, target: Tree, options?: CompareOptions & WaitOptions): Promise<void> {
    const isSame = () => expectSameTree(source, target, options);
    await this.waitFor('the trees to be equal', isSame, { intervalMs: 250, ...options });
  }
}

/** Runs any command to its end, whatever the exit code. */
export function weedsync(args: Argument[], options: ChildOptions & { timeoutMs?: number } = {}) {
  return new Weedsync(args, options).exited(options.timeoutMs);
}

/** Runs `sync --json` once. Any exit code but 0 is an error. */
export async function sync(source: Argument, target: Argument, ...flags: Argument[]): Promise<WeedsyncOutcome> {
  const command = new Weedsync(['sync', source, target, '--json', ...flags]);
  const outcome = await command.exited();
  if (outcome.code !== 0) throw new Error(`ended with ${outcome.code ?? outcome.signal}: ${command.describe()}`);
  return outcome;
}

/** Starts `sync --follow --json`. Declare it with `await using`, so that it ends with the test. */
export function follow(source: Argument, target: Argument, ...flags: Argument[]): Weedsync {
  return new Weedsync(['sync', source, target, '--follow', '--json', ...flags]);
}
