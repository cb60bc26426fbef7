// A promoted copy, as `promote` and `cutover` print it.
import { scopeFlagsOf } from '../../checkpoint/scope-record.js';
import type { Obstacle } from '../../jobs/failover/cutover/obstacles.js';
import type { PromotedJob, PromoteResult } from '../../jobs/failover/promote.js';
import type { Endpoint } from '../../seaweed/endpoint.js';
import { compareNs, formatTime, later, nsToMs } from '../../support/time.js';
import { counted, formatCount, formatRows, formatSeconds, type Row } from './format.js';
import { jobNames, jobTitle } from './job-text.js';

const MOST_LANES = 10;
const MOST_DOUBTS = 100;

export function promotionSummary({ jobs, momentNs, isExact, nowNs }: PromoteResult, target: Endpoint): object {
  return {
    exact: isExact,
    ...momentKeys(momentNs, nowNs),
    jobs: jobs.map((job) => ({
      ...jobNames(job, target),
      superseded: job.isSuperseded,
      ...momentKeys(job.momentNs, nowNs),
      lanes: job.lanes.map(({ path, momentNs: laneNs, aheadNs }) => ({
        path,
        ...momentKeys(laneNs, nowNs),
        ahead: aheadNs ?? null,
      })),
      changes: job.changes,
      doubts: job.doubts,
    })),
  };
}

export function promotionLines({ jobs, nowNs }: PromoteResult, target: Endpoint): string[] {
  return jobs
    .filter(({ isSuperseded }) => !isSuperseded)
    .flatMap((job) => [
      ...formatRows([['Job', jobTitle(job, target)], ...momentRows(job, nowNs)]),
      ...doubtLines(job.doubts),
      '',
    ]);
}

export function describeMoment(momentNs: bigint, nowNs: bigint): string {
  return `${formatTime(momentNs)}, ${formatSeconds(ageSeconds(momentNs, nowNs))} ago`;
}

export function doubtLines(doubts: readonly Obstacle[], noun = 'doubt'): string[] {
  const unlisted = doubts.length - MOST_DOUBTS;
  return [
    ...doubts.slice(0, MOST_DOUBTS).map(({ kind, path, reason }) => `${noun} (${kind}): ${path}: ${reason}`),
    ...(unlisted > 0 ? [`and ${formatCount(unlisted)} more ${noun}s, which --json lists`] : []),
  ];
}

function momentRows({ momentNs, lanes, changes, scope }: PromotedJob, nowNs: bigint): Row[] {
  if (momentNs === undefined) return [['Moment', 'none']];
  const others = lanes.filter((lane) => lane.momentNs !== momentNs).sort((a, b) => compareNs(a.momentNs, b.momentNs));
  const rows: Row[] = [['Moment', describeMoment(momentNs, nowNs)]];
  for (const { lane, path, momentNs: laneNs } of others.slice(0, MOST_LANES))
    rows.push(['Later', `${lane === '/' ? 'what is in no bucket' : path}: ${describeMoment(laneNs, nowNs)}`]);
  if (others.length > MOST_LANES)
    rows.push(['Later', `${counted(others.length - MOST_LANES, 'more bucket')}, which --json lists`]);
  const patterns = scope && scopeFlagsOf({ ...scope, copyIam: false });
  if (patterns) rows.push(['Scope', `only what the job copies with ${patterns}`]);
  if (changes > 0) rows.push(['Journal', `${counted(changes, 'change')} to finish`]);
  return rows;
}

function momentKeys(momentNs: bigint | undefined, nowNs: bigint): object {
  if (momentNs === undefined) return { moment: null, momentTime: null, momentAgeSeconds: null };
  return { moment: momentNs, momentTime: formatTime(momentNs), momentAgeSeconds: ageSeconds(momentNs, nowNs) };
}

function ageSeconds(momentNs: bigint, nowNs: bigint): number {
  return nsToMs(later(0n, nowNs - momentNs)) / 1000;
}
