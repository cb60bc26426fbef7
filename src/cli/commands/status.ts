import { warnOfMissingJob } from '../../jobs/missing-job.js';
import { savedJobAfter } from '../../jobs/recovery/target-alone.js';
import type { Status } from '../../jobs/results.js';
import { readStatus } from '../../jobs/status.js';
import { pairOptions } from '../arguments/job-options.js';
import { EXIT, exitCodeOfStatus } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { shortfallLines, shortfallSummary, type Outcome } from '../outcome.js';
import { checkpointRows, checkpointSummary } from '../output/checkpoint-text.js';
import { counted, formatBytes, formatCount, formatRows, formatSeconds } from '../output/format.js';
import { describeSavedJob, statusOfTarget } from './saved-jobs.js';

export async function status(invocation: Invocation, source: string, target?: string): Promise<Outcome> {
  if (target === undefined) return statusOfTarget(invocation, source);
  const { flags } = invocation;
  const context = createContext(invocation);
  const options = pairOptions({ source, target, flags }, context.reporter);
  let state: Status;
  try {
    state = await readStatus(options, context);
  } catch (error) {
    const job = await savedJobAfter(error, options, context);
    const { summary, lines } = describeSavedJob(
      job,
      [['Source', 'does not answer; this is what the target has saved']],
      [['In sync', 'unknown: what the source logged after the position may not be on the target']],
    );
    const unknown = { inSync: false, sourceAnswers: false, lagSeconds: null };
    return { exitCode: EXIT.failed, summary: { ...unknown, ...summary }, lines, failure: { error } };
  }
  if (!state.checkpoint && state.runner === undefined) await warnOfMissingJob(options, context);
  const { checkpoint, runner, lagSeconds, waitingEvents, waitingBytes, gaps } = state;
  const shortfall = { unresolved: checkpoint?.unresolved ?? [], gaps };
  const obstacle = obstacleToCutover(state);
  return {
    exitCode: exitCodeOfStatus(state, flags['max-lag']),
    summary: {
      inSync: obstacle === undefined,
      sourceAnswers: true,
      lagSeconds: lagSeconds ?? null,
      waitingEvents,
      waitingBytes,
      runner: runner ?? null,
      ...checkpointSummary(checkpoint),
      ...shortfallSummary(shortfall),
    },
    lines: [
      ...formatRows([
        ...checkpointRows(checkpoint),
        ['Lag', describeLag(lagSeconds, flags['max-lag'])],
        [
          'Waiting',
          lagSeconds === undefined ? 'unknown' : `${counted(waitingEvents, 'event')}, ${formatBytes(waitingBytes)}`,
        ],
        ['Runner', runner ?? 'none'],
        ['Unresolved', formatCount(shortfall.unresolved.length)],
        ['In sync', obstacle === undefined ? 'yes: every change on the source is applied' : `no: ${obstacle}`],
      ]),
      ...shortfallLines(shortfall),
    ],
  };
}

function describeLag(lagSeconds: number | undefined, maxLagMs = Infinity): string {
  if (lagSeconds === undefined) return 'unknown';
  const isAbove = lagSeconds * 1000 > maxLagMs;
  return formatSeconds(lagSeconds) + (isAbove ? `, above --max-lag ${formatSeconds(maxLagMs / 1000)}` : '');
}

function obstacleToCutover({ checkpoint, gaps, lagSeconds, waitingEvents }: Status): string | undefined {
  if (!checkpoint) return 'no run has saved a position for this source, target and shard';
  if (checkpoint.promotedAtNs !== undefined) return 'the target was promoted, which has ended this job';
  if (checkpoint.stoppedByMaxDelete !== undefined) return '--max-delete has stopped the job';
  if (checkpoint.positionNs === undefined) return 'the first copy is not done';
  if (gaps.length > 0) return 'the log has a gap, which a sync mends by comparing the trees';
  if (checkpoint.unresolved.some(({ kind }) => kind === 'deleted'))
    return 'the target has copies of what the source deleted';
  if (checkpoint.unresolved.length > 0) return 'some files could not be copied';
  return waitingEvents > 0 || lagSeconds !== 0 ? 'changes are waiting' : undefined;
}
