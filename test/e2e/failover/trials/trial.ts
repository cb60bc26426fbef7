// One fail-over: a first copy, a disaster amid the work that follows, `promote`, and the workload's verdict.
import { Random, sleep, sync, waitFor } from '../../../support/index.js';
import { fingerprint } from './listing.js';
import { promote, sinceStoredPosition } from './promotion.js';
import { flagsOfShards, Runners } from './runners.js';
import type { Job, Workload } from './workload.js';

export const DISASTERS = ['the runner is killed', 'the runner freezes', 'the source dies', 'two kills'] as const;
export type Disaster = (typeof DISASTERS)[number];

export interface Verdict {
  /** What the workload's own check found. */
  broken: string[];
  /** Where `promote` or a runner did not do as promised. */
  faults: string[];
  /** The entries that `promote` wrote or removed. Trials in which it had none to write prove less. */
  finished: number;
}

const EXIT_GUARD = 6;
const STILL_MS = 1500;
const SETTLING_MS = 20_000;

export async function runTrial(workload: Workload, disaster: Disaster, seed: number, extra: string[] = []) {
  const { job } = workload;
  const random = new Random(`disaster ${seed}`);
  const verdict: Verdict = { broken: [], faults: [], finished: 0 };
  for (const flags of flagsOfShards(job)) await sync(job.source, job.target, ...flags, ...(job.firstFlags ?? []));

  await using runners = await Runners.connect(job);
  const strike = {
    'the runner is killed': () => runners.signal('SIGKILL'),
    'two kills': () => runners.signal('SIGKILL'),
    'the runner freezes': () => runners.signal('SIGSTOP'),
    'the source dies': () => (seed % 8 < 4 ? runners.toSource.refuse() : runners.toSource.blackhole()),
  }[disaster];
  for (let lives = disaster === 'two kills' ? 2 : 1; lives > 0; lives--)
    await runners.runUntilStruck(workload, [...(job.laterFlags ?? []), ...extra], random, strike);

  if (disaster === 'the source dies')
    verdict.broken.push(...(await judgeAtRest(workload)).map((line) => `before promote: ${line}`));

  const promotion = await promote(job.target);
  verdict.faults.push(...promotion.faults);
  verdict.finished = promotion.finished;
  const promoted = await fingerprintOf(job);
  verdict.broken.push(...(await workload.judge(promotion.spanOf)));

  if (disaster === 'the runner freezes' || disaster === 'the source dies') {
    // Requests that were under way at the freeze may still land, as the manual says. The runner must begin no other.
    runners.toTarget.cut();
    runners.signal('SIGCONT');
    runners.toSource.restore();
    if (disaster === 'the source dies') runners.toSource.cut();
    for (const runner of runners.processes) {
      const { code } = await runner.exited(60_000);
      if (code !== EXIT_GUARD) verdict.faults.push(`after promote, a runner ended with ${code}: ${runner.describe()}`);
    }
  }
  const written = changedPaths(promoted, await fingerprintOf(job));
  if (written.length > 0) {
    const outputs = runners.processes.map((runner) => runner.describe());
    verdict.faults.push([`the target changed after promote, at ${written.join(', ')}`, ...outputs].join('\n'));
  }
  return verdict;
}

/** A runner that lives gives no sign that it has done all it can. So the copy must come to rest in a sound state. */
async function judgeAtRest(workload: Workload): Promise<string[]> {
  const { job } = workload;
  const giveUpAt = Date.now() + SETTLING_MS;
  const verdicts = new Map<string, string[]>();
  // A listing fails if a folder goes meanwhile, and `waitFor` then tries again.
  return waitFor('the copy to come to rest', async () => {
    const before = (await fingerprintOf(job)).join();
    await sleep(STILL_MS);
    if (!verdicts.has(before)) verdicts.set(before, await workload.judge(await sinceStoredPosition(job.target)));
    const lines = verdicts.get(before)!;
    const isAtRest = (await fingerprintOf(job)).join() === before;
    return isAtRest && (lines.length === 0 || Date.now() > giveUpAt) ? lines : undefined;
  });
}

function fingerprintOf({ target, backupDir }: Job): Promise<string[]> {
  return fingerprint(backupDir ? [target, backupDir] : [target]);
}

function changedPaths(before: string[], after: string[]): string[] {
  const only = (these: string[], those: string[]) => these.filter((line) => !those.includes(line));
  return [...new Set([...only(before, after), ...only(after, before)].map((line) => JSON.parse(line).FullPath))];
}
