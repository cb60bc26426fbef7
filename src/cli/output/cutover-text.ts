// The end of a cutover, and the commands that follow it.
import type { JobReport } from '../../jobs/failover/cutover/job-cutover.js';
import { formatTime } from '../../support/time.js';
import type { PairRequest } from '../arguments/job-options.js';
import { mirrored } from '../arguments/mirrored-flags.js';
import { doubtLines } from './promotion-text.js';
import { formatSettings, settingsOf, shellWord } from './settings-text.js';

export interface CutoverRequest extends PairRequest {
  /** Set if it comes from a job file. */
  readonly name?: string;
}

export type CutoverEnd = CutoverRequest & JobReport;

export function cutoverSummary(ends: readonly CutoverEnd[], dryRun: boolean): object {
  return {
    promoted: isPromoted(ends),
    dryRun,
    jobs: ends.map((end) => ({
      job: end.name,
      source: end.source,
      target: end.target,
      shards: end.shardCount,
      moment: end.promotion?.momentNs ?? null,
      obstacles: end.obstacles,
      lackingS3Users: end.lackingUsers,
      reverseCommands: reverseCommands(end),
      notMirrored: mirrored(end.flags).leftOut.flatMap(({ names }) => names),
    })),
  };
}

export function cutoverLines(ends: readonly CutoverEnd[]): string[] {
  const obstacles = ends.flatMap((end) => doubtLines(end.obstacles, 'obstacle').map((line) => labelled(end, line)));
  const wayBack = [
    ...ends.flatMap(reverseCommands).map((command) => `  ${command}`),
    ...ends.flatMap((end) =>
      mirrored(end.flags).leftOut.map(({ names, reason }) =>
        labelled(end, `Left out: ${names.map((name) => `--${name}`).join(', ')}: ${reason}.`),
      ),
    ),
  ];
  if (!isPromoted(ends)) {
    return obstacles.length > 0
      ? [...obstacles, 'No cutover: the target is not promoted, and the job can go on as before.']
      : ['Dry run, nothing was changed. Nothing stands in the way. The other direction would be:', ...wayBack];
  }
  const headlines = ends.map((end) => {
    const moment = formatTime(end.promotion?.momentNs ?? 0n);
    const state = end.obstacles.length > 0 ? 'but see the obstacles' : `and shows the source as it was at ${moment}`;
    return labelled(end, `Cut over: ${end.target} is promoted, ${state}.`);
  });
  const decrypts = ends.flatMap(({ flags, target }) =>
    flags.encrypt === undefined ? [] : `${target} is still encrypted: first open it with "weedsync decrypt".`,
  );
  return [
    ...obstacles,
    ...headlines,
    ...decrypts,
    'Send the clients there. To keep the old source current, run:',
    ...wayBack,
  ];
}

function isPromoted(ends: readonly CutoverEnd[]): boolean {
  return ends.every(({ promotion }) => promotion);
}

function labelled({ name }: CutoverEnd, line: string): string {
  return name === undefined ? line : `[${name}] ${line}`;
}

/** One for each shard. */
function reverseCommands({ source, target, flags, shardCount: count }: CutoverEnd): string[] {
  return Array.from({ length: count }, (_, index) => {
    const settings = settingsOf({ ...mirrored(flags).flags, shard: count > 1 ? { index, count } : undefined });
    return ['weedsync sync', shellWord(target), shellWord(source), ...formatSettings(settings)].join(' ');
  });
}
