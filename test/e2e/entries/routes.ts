// The three ways in which a history of changes reaches the target.
import { expect } from 'vitest';
import { expectSameTree, follow, sync, weedsync, type Tree, type Weedsync } from '../../support/index.js';
import type { CompareOptions } from '../../support/snapshot.js';
import { replay } from '../sync/replay.js';

type Route = 'the first copy' | 'a backlog' | 'a follower';

export const ROUTES: Route[] = ['the first copy', 'a backlog'];
/** For histories in which one step works on what another has left on the target. */
export const ALL_ROUTES: Route[] = [...ROUTES, 'a follower'];

/** A new job that takes one route. A test changes the source, calls `step` between changes, and ends with `finish`. */
export class Job {
  #follower: Weedsync | undefined;

  constructor(
    readonly route: Route,
    readonly source: Tree,
    readonly target: Tree,
    readonly comparison: CompareOptions = {},
  ) {}

  /** A follower applies what has happened so far. The other routes see only the net effect of all steps. */
  async step(): Promise<void> {
    if (this.route !== 'a follower') return;
    this.#follower ??= follow(this.source, this.target, '--since', '0');
    await this.#follower.waitForSameTree(this.source, this.target, { ...this.comparison, intervalMs: 100 });
  }

  /** Catches up, and checks that the trees are equal by the rig's own comparison. */
  async finish(): Promise<{ bytesCopied: number; stderr: string }> {
    const { source, target, comparison } = this;
    const runs = await this.#catchUp();
    for (const { code, summary, stderr } of runs) {
      expect(code, stderr).toBe(0);
      // A tree comparison would hide a faulty replay.
      if (this.route !== 'the first copy') expect(summary.entriesCompared, stderr).toBe(0);
    }
    await expectSameTree(source, target, comparison);
    // `verify` sees the same entries after any route, so once is enough.
    if (this.route === 'the first copy') await expectVerified(source, target, '--data');
    return {
      bytesCopied: runs.reduce((sum, { summary }) => sum + summary.bytesCopied, 0),
      stderr: runs.map(({ stderr }) => stderr).join(''),
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#follower?.stop('SIGKILL');
  }

  async #catchUp() {
    const { source, target } = this;
    if (this.route === 'the first copy') return [await sync(source, target)];
    if (this.route === 'a backlog') return [await sync(source, target, '--since', '0')];
    await this.step();
    // Equal snapshots do not prove that the last event is applied, so a one-shot run takes what is left.
    return [await this.#follower.stop('SIGTERM'), await sync(source, target)];
  }
}

export async function expectVerified(source: Tree, target: Tree, ...flags: string[]): Promise<void> {
  const { code, stdout, stderr } = await weedsync(['verify', source, target, ...flags]);
  expect(code, stdout + stderr).toBe(0);
}

/** Takes a job back to an earlier position, and replays it over what the target already holds. */
export async function replayFrom(positionNs: bigint, source: Tree, target: Tree): Promise<void> {
  expect((await weedsync(['checkpoint', 'set', source, target, positionNs])).code).toBe(0);
  await replay(source, target);
}
