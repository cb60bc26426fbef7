import type { CheckpointView } from '../../checkpoint/view.js';
import { setCheckpoint, showCheckpoint } from '../../jobs/checkpoint-commands.js';
import { warnOfMissingJob } from '../../jobs/missing-job.js';
import type { JobContext, PairOptions } from '../../jobs/options.js';
import { resetCheckpoint } from '../../jobs/recovery/reset.js';
import { savedJobAfter } from '../../jobs/recovery/target-alone.js';
import { messageOf } from '../../support/errors.js';
import { formatTime } from '../../support/time.js';
import { pairOptions } from '../arguments/job-options.js';
import { parseMoment } from '../arguments/time-values.js';
import { EXIT } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { type Outcome, shortfallLines, shortfallSummary } from '../outcome.js';
import { checkpointRows, checkpointSummary } from '../output/checkpoint-text.js';
import { formatRows } from '../output/format.js';
import { describeSavedJob } from './saved-jobs.js';

export async function show(invocation: Invocation, source: string, target: string): Promise<Outcome> {
  const job = pair(invocation, source, target);
  let checkpoint: CheckpointView | undefined;
  try {
    checkpoint = await showCheckpoint(...job);
  } catch (error) {
    const saved = await savedJobAfter(error, ...job);
    job[1].reporter.warn(`the source does not answer, so the job was found by its address: ${messageOf(error)}`);
    const { summary, lines } = describeSavedJob(saved, []);
    return { exitCode: EXIT.done, summary: { ...describe(saved.checkpoint).summary, ...summary }, lines };
  }
  if (!checkpoint) await warnOfMissingJob(...job);
  return describe(checkpoint);
}

export async function set(invocation: Invocation, source: string, target: string, time: string): Promise<Outcome> {
  const moment = parseMoment(time);
  const job = pair(invocation, source, target);
  const isNew = !(await showCheckpoint(...job));
  const checkpoint = await setCheckpoint(...job, moment);
  if (isNew) job[1].reporter.warn('this job had no checkpoint, so one was made: its next run makes no first copy');
  return describe(checkpoint);
}

export async function reset(invocation: Invocation, source: string, target: string): Promise<Outcome> {
  const { removed, wasPromoted } = await resetCheckpoint(...pair(invocation, source, target));
  const line = removed
    ? 'Removed the checkpoint. The next run compares the trees, and copies what differs.'
    : 'This job has no checkpoint.';
  const lifted = 'Lifted the promotion, for all shards: this job may write to the target again.';
  return { exitCode: EXIT.done, summary: { removed, wasPromoted }, lines: wasPromoted ? [lifted, line] : [line] };
}

function pair(invocation: Invocation, source: string, target: string): [PairOptions, JobContext] {
  const context = createContext(invocation);
  return [pairOptions({ source, target, flags: invocation.flags }, context.reporter), context];
}

function describe(checkpoint: CheckpointView | undefined): Outcome {
  const shortfall = checkpoint ?? { unresolved: [], gaps: [] };
  const stores = checkpoint?.stores ?? [];
  const storeRows = stores.map(
    ({ signature, filers, positionNs }) =>
      ['Store', `${signature} (${filers.join(', ')}) at ${formatTime(positionNs)}`] as const,
  );
  return {
    exitCode: EXIT.done,
    summary: {
      ...checkpointSummary(checkpoint),
      stores: stores.map(({ signature, filers, positionNs }) => ({ signature, filers, position: positionNs })),
      ...shortfallSummary(shortfall),
    },
    lines: [...formatRows([...checkpointRows(checkpoint), ...storeRows]), ...shortfallLines(shortfall)],
  };
}
