// An address that comes to lead to the job's other cluster.
import { expect } from 'vitest';
import type { Pair } from '../../support/fixtures.js';
import {
  Balancer,
  type Cluster,
  expectSameTree,
  seededBytes,
  Site,
  snapshot,
  sync,
  type Tree,
} from '../../support/index.js';

/** The calls that tell who a filer is. */
const QUESTIONS = ['GetFilerConfiguration', 'ListMetadataSubscribers', 'KvGet'];

export interface Job {
  source: Tree;
  target: Tree;
}

/** Makes the jobs of tests that vary one side, and their endpoints with a balancer before that side. */
export function varying(pair: Pair, side: keyof Job) {
  return {
    jobOn(cluster: Cluster): Job {
      const folders = pair.folders();
      return { ...folders, [side]: cluster.at(folders[side].root) };
    },
    endpointsOf: (job: Job, balancer: Balancer) =>
      side === 'source' ? [balancer.to(job.source), job.target] : [job.source, balancer.to(job.target)],
  };
}

export const callsBeyondQuestions = ({ calls }: Balancer): string[] =>
  calls.filter((call) => !QUESTIONS.includes(call));

/**
 * After a cut, the address that was given for one side leads to the other. A follower must wait, and go on once the
 * address is right again.
 */
export async function followAstray({ source, target }: Job, side: keyof Job, site = new Site()): Promise<void> {
  const [right, wrong] = side === 'source' ? [source, target] : [target, source];
  using named = await Balancer.start([right.filer]);
  using stray = await Balancer.start([wrong.filer]);
  const endpoints = side === 'source' ? [named.to(source), target] : [source, named.to(target)];
  await source.put('before', 'a');
  await sync(source, target);
  // What a run that took the target for its source would copy, and prune for.
  if (side === 'source') await target.filer.at(source.root).put('not of the source', 'x');
  await using follower = site.start('sync', ...endpoints, '--follow', '--prune', '-v');
  await source.put('seen', 'b');
  await follower.waitForSameTree(source, target);
  const before = await snapshot(target);

  site.route(named, stray);
  named.cut();
  await source.put('during', seededBytes(5000));
  await source.remove('before');
  await follower.waitFor('several attempts', () => stray.calls.length >= 12 || callsBeyondQuestions(stray).length > 0);

  expect(callsBeyondQuestions(stray)).toEqual([]);
  await follower.waitForOutput(/the address now leads to/);
  expect(await snapshot(target)).toEqual(before);
  site.route(named, named);
  await follower.waitForSameTree(source, target);
  expect(await follower.stop()).toMatchObject({ code: 0, summary: { entriesCompared: 0 } });
  expect(callsBeyondQuestions(stray)).toEqual([]);
  await expectSameTree(source, target);
}
