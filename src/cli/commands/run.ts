import { UsageError } from '../../support/errors.js';
import { naming } from '../arguments/values.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';
import { chosenJobs, outcomeOfJobs } from '../job-file/jobs.js';
import { readJobFile } from '../job-file/read.js';
import { printOutcome, type Outcome } from '../outcome.js';
import { formatSettings, settingsOf } from '../output/settings-text.js';
import { whileWatching } from '../watch.js';
import { prepareSync, type PreparedSync } from './sync.js';

export async function run(invocation: Invocation, file: string): Promise<Outcome> {
  const { flags, output } = invocation;
  const { jobs: definitions, metricsAddress } = readJobFile(file, process.env, output.reporter().warn);
  // A dry run must end, and must not take the metrics port of a service that runs the same file.
  const isTry = flags['dry-run'] === true && !flags.follow;
  const overrides = isTry ? { ...flags, follow: false } : flags;
  // Every job is checked before any starts, so that exit 2 means that nothing was changed.
  const jobs = chosenJobs(definitions, flags.job, file).map(({ name, source, target, flags: own }) =>
    naming(`${file}: jobs.${name}`, () =>
      prepareSync({ ...invocation, flags: { ...own, ...overrides } }, source, target, name),
    ),
  );
  refuseDuplicates(jobs, file);
  if (flags.check) return listing(jobs);

  const address = flags['metrics-addr'] ?? (isTry ? undefined : metricsAddress);
  const watched = jobs.map((job) => job.watched);
  const ends = await whileWatching(output, watched, address && { address }, () =>
    Promise.all(
      jobs.map(async (job) => {
        const outcome = await job.run();
        printOutcome(output, outcome, job.watched.name);
        return { name: job.watched.name, outcome };
      }),
    ),
  );
  return outcomeOfJobs(ends);
}

/** Two jobs with the same source, target and shard would share one checkpoint and one lease. */
function refuseDuplicates(jobs: readonly PreparedSync[], file: string): void {
  const seen = new Map<string, string | undefined>();
  for (const { name, source, target, shard } of jobs.map((job) => job.watched)) {
    const key = JSON.stringify([source, target, shard]);
    if (seen.has(key)) {
      throw new UsageError(
        `${file}: jobs ${seen.get(key)} and ${name} have the same source, target and shard: make them one`,
      );
    }
    seen.set(key, name);
  }
}

function listing(jobs: readonly PreparedSync[]): Outcome {
  const listed = jobs.map(({ watched: { name, source, target, shard, follow = false }, flags }) => ({
    job: name,
    source,
    target,
    shard,
    follow,
    settings: settingsOf({ ...flags, shard: undefined, follow: undefined }),
  }));
  return {
    exitCode: EXIT.done,
    summary: { jobs: listed },
    lines: listed.flatMap(({ job, source, target, shard, follow, settings }) => [
      `${job}: ${source} -> ${target}${shard ? `, shard ${shard}` : ''}, ${follow ? 'following' : 'once'}`,
      ...formatSettings(settings).map((setting) => `  ${setting}`),
    ]),
  };
}
