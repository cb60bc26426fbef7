// Runs a command that takes SOURCE and TARGET for the jobs of a file, one after another.
import { overlap, parseEndpoint } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import type { Flags } from '../arguments/flags.js';
import { checkPair } from '../arguments/job-options.js';
import { naming } from '../arguments/values.js';
import type { CommandDefinition } from '../command-definition.js';
import { EXIT } from '../exit-codes.js';
import type { Invocation } from '../invocation.js';
import { failed, type Outcome, printOutcome } from '../outcome.js';
import { isStopError } from '../signals.js';
import { chosenJobs, type JobEnd, outcomeOfJobs } from './jobs.js';
import { type JobDefinition, readJobFile } from './read.js';

export async function forEachJob(
  command: CommandDefinition,
  invocation: Invocation,
  [file = '', ...operands]: readonly string[],
): Promise<Outcome> {
  const { output, stop } = invocation;
  const all = readJobFile(file, process.env, output.reporter().warn).jobs;
  const chosen = chosenJobs(all, invocation.flags.job, file);
  if (command.jobFile === 'one job' && chosen.length > 1)
    throw new UsageError(`${command.name} takes one job at a time: name it, as in --job ${chosen[0]?.name}`);
  // Every job is checked before any starts, so that exit 2 means that nothing was changed.
  const jobs = chosen.map((job) =>
    naming(`${file}: jobs.${job.name}`, () => {
      const flags = { ...flagsFor(command, job.flags), ...invocation.flags };
      checkPair({ ...job, flags });
      if (command.name === 'repair') refuseHarmfulRepair(job, flags, all);
      return { ...job, flags };
    }),
  );

  const run = await command.load();
  const ends: JobEnd[] = [];
  for (const { name, source, target, flags } of jobs) {
    const outcome = stop.aborted
      ? { exitCode: EXIT.stopped }
      : await run({ ...invocation, flags, job: name }, source, target, ...operands).catch((error: unknown) =>
          isStopError(error, stop) ? { exitCode: EXIT.stopped } : failed(error),
        );
    printOutcome(output, outcome, name);
    ends.push({ name, outcome });
  }
  return outcomeOfJobs(ends);
}

/** The job's flags that the command takes. Not `prune`: in `repair` it removes more, so it must be given explicitly. */
function flagsFor(command: CommandDefinition, flags: Flags): Flags {
  const names = command.flags.filter((name) => name !== 'prune' && flags[name] !== undefined);
  return Object.fromEntries(names.map((name) => [name, flags[name]]));
}

function refuseHarmfulRepair(job: JobDefinition, flags: Flags, all: readonly JobDefinition[]): void {
  const wayOn = 'Leave the job out with --job or, if that is meant, give SOURCE and TARGET in place of the file';
  if (job.flags.delay || job.flags.until)
    throw new UsageError(`its target is kept in the past, and repair would bring it to the present. ${wayOn}`);
  if (!flags.prune) return;
  const [source, target] = [parseEndpoint(job.source), parseEndpoint(job.target)];
  const sharer = all.find((other) => {
    const [from, to] = [parseEndpoint(other.source), parseEndpoint(other.target)];
    const isSameRoute = overlap(source, from) && source.path === from.path && target.path === to.path;
    return overlap(target, to) && !isSameRoute;
  });
  if (sharer) throw new UsageError(`--prune could remove what job ${sharer.name} copies to the same place. ${wayOn}`);
}
