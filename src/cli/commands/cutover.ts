import { cutover as runCutover } from '../../jobs/failover/cutover/cutover.js';
import type { SyncOptions } from '../../jobs/options.js';
import { type Endpoint, formatEndpoint, overlap, parseEndpoint } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import { syncOptions } from '../arguments/job-options.js';
import { naming } from '../arguments/values.js';
import { exitCodeOfCutover } from '../exit-codes.js';
import { createContext, type Invocation } from '../invocation.js';
import { chosenJobs } from '../job-file/jobs.js';
import { type JobDefinition, readJobFile } from '../job-file/read.js';
import type { Outcome } from '../outcome.js';
import { type CutoverEnd, cutoverLines, type CutoverRequest, cutoverSummary } from '../output/cutover-text.js';

/** With no target, `source` is a job file. */
export async function cutover(invocation: Invocation, source: string, target?: string): Promise<Outcome> {
  const requests: CutoverRequest[] =
    target === undefined ? jobsOfFile(invocation, source) : [{ source, target, flags: invocation.flags }];
  const dryRun = requests.some(({ flags }) => flags['dry-run']);
  const jobs = requests.map((request) => {
    const { name, flags } = request;
    const context = createContext({ ...invocation, flags: { ...flags, follow: false } }, name);
    const read = (): SyncOptions =>
      syncOptions({ ...request, flags: { ...flags, shard: undefined } }, context.reporter);
    const options = name === undefined ? read() : naming(`${source}: jobs.${name}`, read);
    return { options: { ...options, follow: false, idleForMs: flags['idle-for'] }, context };
  });
  const reports = await runCutover(jobs, dryRun);
  const ends = reports.map((report, index): CutoverEnd => ({ ...report, ...(requests[index] as CutoverRequest) }));
  // --quiet must not hide that clients would be locked out, or originals converted.
  const converts = jobs.some(({ options }) => typeof options.conversion === 'object');
  if (converts || reports.some(({ lackingUsers }) => lackingUsers.length > 0)) invocation.output.releaseWarnings();
  return { exitCode: exitCodeOfCutover(reports), summary: cutoverSummary(ends, dryRun), lines: cutoverLines(ends) };
}

function jobsOfFile({ flags, output }: Invocation, file: string): JobDefinition[] {
  const chosen = chosenJobs(readJobFile(file, process.env, output.reporter().warn).jobs, flags.job, file);
  const endpointsOf = ({ name, source, target }: JobDefinition): readonly [Endpoint, Endpoint] =>
    naming(`${file}: jobs.${name}`, () => [parseEndpoint(source), parseEndpoint(target)] as const);
  const routeOf = (job: JobDefinition): string => endpointsOf(job).map(formatEndpoint).join(' ');
  // The shards of a job are cut over as one.
  const jobs = chosen.filter((job, index) => chosen.findIndex((other) => routeOf(other) === routeOf(job)) === index);
  for (const [index, job] of jobs.entries()) {
    const [from, to] = endpointsOf(job);
    const rival = jobs.slice(0, index).find((other) => {
      const [otherFrom, otherTo] = endpointsOf(other);
      // Jobs that divide one tree by their patterns overlap on both sides.
      return (overlap(from, otherFrom) && !overlap(to, otherTo)) || overlap(from, otherTo) || overlap(to, otherFrom);
    });
    if (rival)
      throw new UsageError(
        `${file}: jobs ${rival.name} and ${job.name} lead to two copies of one path, and the clients can move to only one: choose with --job`,
      );
  }
  return jobs.map((job) => ({ ...job, flags: { ...job.flags, ...flags } }));
}
