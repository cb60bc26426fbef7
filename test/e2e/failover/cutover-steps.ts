// What the tests of `cutover` share.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { type Cluster, sleep, type Tree, weedsync } from '../../support/index.js';
import type { Argument, WeedsyncOutcome } from '../../support/weedsync.js';

/** Any exit code but 0 is an error. The test's own writes have ended, so there is no need to watch for more. */
export async function cutOver(...args: Argument[]): Promise<WeedsyncOutcome> {
  const outcome = await weedsync(['cutover', ...args, '--idle-for', '0s', '--json']);
  expect(outcome.summary, outcome.stderr + outcome.stdout).toMatchObject({ ok: true, promoted: true });
  return outcome;
}

/** Runs each printed command once, and gives the summaries. */
export function runReverse({ jobs }: WeedsyncOutcome['summary']): Promise<WeedsyncOutcome['summary'][]> {
  const runOnce = async (command: string) => {
    const words = command.split(' ').map((word) => word.replace(/^'(.*)'$/, '$1'));
    const { summary, stderr } = await weedsync([...words.slice(1).filter((word) => word !== '--follow'), '--json']);
    expect(summary.exitCode, stderr).toBe(0);
    return summary;
  };
  return Promise.all(jobs.flatMap(({ reverseCommands }) => reverseCommands.map(runOnce)));
}

export async function whileWriting<T>(tree: Tree, path: string, work: () => Promise<T>): Promise<T> {
  let isDone = false;
  await tree.put(path, 'first');
  const writing = (async () => {
    for (let count = 0; !isDone; count++, await sleep(50)) await tree.put(path, `write ${count}`);
  })();
  try {
    return await work();
  } finally {
    isDone = true;
    await writing;
  }
}

/** Starts a dead cluster again with an empty filer store, which has a new signature. */
export async function rebuild(cluster: Cluster): Promise<void> {
  await rm(join(cluster.filer.process.options.cwd, 'filerldb2'), { recursive: true });
  await cluster.start();
}
