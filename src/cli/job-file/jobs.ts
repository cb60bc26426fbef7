// What all commands that take a job file share: choosing its jobs, and combining their outcomes.
import { UsageError } from '../../support/errors.js';
import { EXIT, mostUrgent } from '../exit-codes.js';
import { type Outcome, summaryOf } from '../outcome.js';
import { counted } from '../output/format.js';
import type { JobDefinition } from './read.js';

export interface JobEnd {
  readonly name: string | undefined;
  readonly outcome: Outcome;
}

export function chosenJobs(
  jobs: readonly JobDefinition[],
  names: readonly string[] | undefined,
  file: string,
): JobDefinition[] {
  const known = jobs.map((job) => job.name);
  const unknown = names?.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(`--job: ${file} has no job "${unknown}"; it has ${known.join(', ')}`);
  return jobs.filter((job) => names?.includes(job.name) ?? true);
}

export function outcomeOfJobs(ends: readonly JobEnd[]): Outcome {
  const troubled = ends.filter(({ outcome }) => outcome.exitCode !== EXIT.done);
  const trouble = troubled.map(({ name, outcome }) => `; ${name} ended with exit ${outcome.exitCode}`).join('');
  return {
    exitCode: mostUrgent(ends.map(({ outcome }) => outcome.exitCode)),
    summary: { jobs: ends.map(({ name, outcome }) => ({ job: name, ...summaryOf(outcome) })) },
    lines: [`${ends.length - troubled.length} of ${counted(ends.length, 'job')} done${trouble}.`],
  };
}
