// Declares a series of trials, one test each, as the variables TRIALS, TRIAL_SEED and TRIAL_FLAGS ask.
import { afterAll, expect, test, vi } from 'vitest';
import { type Disaster, DISASTERS, runTrial, type Verdict } from './trial.js';
import type { Workload } from './workload.js';

const { TRIALS = '12', TRIAL_SEED = '1', TRIAL_FLAGS = '' } = process.env;
/** A trial mostly waits for a dead runner's lease. */
const AT_ONCE = 12;

export function trialSeries(judge: string, start: (seed: number) => Promise<Workload & Partial<AsyncDisposable>>) {
  vi.setConfig({ maxConcurrency: AT_ONCE });
  const verdicts: Verdict[] = [];
  const trials = Array.from({ length: Number(TRIALS) }, (_, index): [number, Disaster] => {
    const seed = Number(TRIAL_SEED) + index;
    return [seed, DISASTERS[seed % DISASTERS.length]!];
  });

  test.concurrent.for(trials)('seed %i: %s', { timeout: 300_000 }, async ([seed, disaster]) => {
    const workload = await start(seed);
    try {
      const verdict = await runTrial(workload, disaster, seed, TRIAL_FLAGS.split(' ').filter(Boolean));
      verdicts.push(verdict);
      const { source, target, clusters, flags, laterFlags = [], shards = 1 } = workload.job;
      const job = [source, target, ...flags, ...laterFlags, `(${shards} shards, to ${clusters[1].version})`].join(' ');
      expect([...verdict.broken, ...verdict.faults], `TRIALS=1 TRIAL_SEED=${seed}: ${job}`).toEqual([]);
    } finally {
      await workload[Symbol.asyncDispose]?.();
    }
  });

  afterAll(() => {
    const count = (holds: (verdict: Verdict) => boolean) => verdicts.filter(holds).length;
    console.log(
      `${judge}: ${count(({ broken }) => broken.length > 0)} of ${verdicts.length} copies broken; ` +
        `promote had entries to write in ${count(({ finished }) => finished > 0)}`,
    );
  });
}
