// `weedsync filer.sync`: one following job, or one for each direction.
import { WeedCheckpoint } from '../../checkpoint/weed-checkpoint.js';
import type { SyncHooks } from '../../jobs/options.js';
import { runBothWays } from '../../jobs/two-way/both-ways.js';
import type { Direction as Job } from '../../jobs/two-way/direction.js';
import type { MetricsOptions } from '../../monitor/server.js';
import type { WatchedJob } from '../../monitor/watched-job.js';
import { formatEndpoint } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import { Progress } from '../../support/progress.js';
import type { Reporter, TargetChange } from '../../support/reporter.js';
import { formatTime } from '../../support/time.js';
import { runToOutcome } from '../commands/sync.js';
import { EXIT, mostUrgent } from '../exit-codes.js';
import type { WeedInvocation } from '../invocation.js';
import { failed, type Outcome, printOutcome } from '../outcome.js';
import { formatPath } from '../output/format.js';
import { whileWatching } from '../watch.js';
import { directionOptions, forcedStartNs, type Route } from './direction.js';
import { type Manual, readCommandLine } from './flags/command-line.js';
import { SYNC_FLAGS, type SyncFlags } from './flags/definitions.js';
import { readSide } from './sides.js';

const MANUAL: Manual<typeof SYNC_FLAGS> = {
  name: 'filer.sync',
  description: [
    'Follows cluster A to cluster B and, without -isActivePassive, B to A too. It goes on from the checkpoint of',
    '"weed filer.sync" and keeps that current. Where both sides change one path, the later change wins.',
  ],
  flags: SYNC_FLAGS,
  examples: [
    ['Both ways', '-a east:8888 -b west:8888'],
    [
      'One folder one way, with metrics',
      '-a east:8888 -a.path /data -b west:8888 -b.path /data -isActivePassive -metricsPort 9327',
    ],
  ],
};

interface Direction extends WatchedJob, Job {
  readonly route: Route;
}

export async function filerSync(invocation: WeedInvocation): Promise<Outcome> {
  const line = readCommandLine(invocation, MANUAL);
  if (!line) return { exitCode: EXIT.done };
  const { output } = invocation;
  const { flags, global } = line;
  const a = readSide('a', flags, global, flags['a.filerProxy']);
  const b = readSide('b', flags, global, flags['b.filerProxy']);
  for (const name of ['cpuprofile', 'memprofile', 'debug', 'debug.port'] as const) {
    if (flags[name]) output.reporter().warn(`-${name} is for Go's profiler, and has no effect here`);
  }

  const prepare = (route: Route): Direction => prepareDirection(invocation, route, flags);
  const forward = prepare({ source: a, target: b });
  const back = flags.isActivePassive ? undefined : prepare({ source: b, target: a });
  const directions = back ? [forward, back] : [forward];
  const follow = async (direction: Direction, { options, context }: Job = direction): Promise<Outcome> => {
    const outcome = await runToOutcome(options, context);
    direction.exitCode = outcome.exitCode;
    return outcome;
  };
  const metrics = await metricsOf(flags, directions);
  if (!back) return whileWatching(output, directions, metrics, () => follow(forward));

  const both = { a: forward, b: back };
  const { directions: ended, coordinator } = await whileWatching(output, directions, metrics, () =>
    runBothWays(both, (job, letter) => follow(both[letter], job)),
  );
  const judged = coordinator.status === 'rejected' ? failed(coordinator.reason) : { exitCode: EXIT.done };
  return conclude(invocation, directions, [ended.a, ended.b, judged]);
}

/** `outcomes` has one for each direction, and then the coordinator's. */
function conclude({ output, stop }: WeedInvocation, directions: readonly Direction[], outcomes: Outcome[]): Outcome {
  const failures = outcomes.filter(({ exitCode }) => exitCode !== EXIT.done);
  const errors = new Set<unknown>();
  for (const [index, outcome] of outcomes.entries()) {
    const name = directions[index]?.name;
    // A failure of the coordinator reaches each direction that was waiting for it.
    if (outcome.failure && errors.has(outcome.failure.error)) continue;
    errors.add(outcome.failure?.error);
    if (stop.aborted || failures.includes(outcome)) printOutcome(output, outcome, name);
    else if (name) output.print(`[${name}] Stopped, because the sync cannot go on both ways.`);
  }
  return { exitCode: mostUrgent(failures.map(({ exitCode }) => exitCode)) };
}

function prepareDirection({ output, stop }: WeedInvocation, route: Route, flags: SyncFlags): Direction {
  const { source, target } = route;
  const name = flags.isActivePassive ? undefined : `${source.letter}->${target.letter}`;
  const plain = output.reporter({ job: name, follow: true });
  const change = ({ action, path, isDirectory, from }: TargetChange): void =>
    plain.info(`${action} ${formatPath(path, isDirectory, from)}`);
  const reporter: Reporter = flags[`${target.letter}.debug`] ? { ...plain, change } : plain;
  const progress = new Progress();
  return {
    name,
    source: formatEndpoint(source.endpoint),
    target: formatEndpoint(target.endpoint),
    follow: true,
    progress,
    route,
    options: { ...directionOptions(route, flags, reporter), hooks: hooksOf(route, flags, reporter) },
    context: { reporter, progress, stop },
  };
}

function hooksOf(route: Route, flags: SyncFlags, reporter: Reporter): SyncHooks {
  const { letter } = route.source;
  const checkpoint = new WeedCheckpoint({ source: route.source.typedPath, target: route.target.typedPath }, reporter);
  let forcedNs = forcedStartNs(route, flags);
  return {
    async startPosition(source, target, { isNew }) {
      const takenNs = await checkpoint.open(source, target, isNew && forcedNs === undefined);
      if (forcedNs !== undefined) {
        reporter.info(`-${letter}.fromTsMs: starting at ${formatTime(forcedNs)}, as every run with this flag does`);
        return { timeNs: forcedNs, isTakenOver: false };
      }
      return takenNs === undefined ? undefined : { timeNs: takenNs, isTakenOver: true };
    },
    async positionSaved(_source, target, positionNs) {
      // A job that loses its lease and wins it again must not go back.
      forcedNs = undefined;
      await checkpoint.save(target, positionNs);
    },
  };
}

async function metricsOf(
  { metricsIp, metricsPort: port }: SyncFlags,
  directions: readonly Direction[],
): Promise<MetricsOptions | undefined> {
  if (!port) return undefined;
  if (port < 0 || port > 65_535) throw new UsageError(`-metricsPort: ${port} is not a port; use 1 to 65535`);
  const { addWeedMetrics } = await import('../../monitor/weed-metrics.js');
  const host = metricsIp?.replace(/^\[(.*)]$/, '$1') || undefined;
  return { address: { host, port }, extend: (registry) => addWeedMetrics(registry, directions) };
}
