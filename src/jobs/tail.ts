import { outlineOf } from '../log/entry-outline.js';
import { type LogEvent, subjectOf } from '../log/event.js';
import { describeAggregatedRisk, LogReader, planStreams } from '../log/log-reader.js';
import { isBeyondScope, touchesScope } from '../plan/event-changes.js';
import { rootOf, Scope } from '../plan/scope.js';
import { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import type { Cluster } from '../seaweed/cluster.js';
import { folderOfKey } from '../seaweed/object-versions.js';
import { earlier, timeOf } from '../support/time.js';
import { createRetrier, withCluster } from './connect.js';
import type { JobContext, TailOptions } from './options.js';
import type { TailEvent } from './results.js';

export interface TailResult {
  readonly events: number;
  readonly positionNs: bigint;
  readonly gaps: readonly string[];
}

/** Reading waits for a promise that `onEvent` gives. */
export function runTail(
  options: TailOptions,
  context: JobContext,
  onEvent: (event: TailEvent) => Promise<void> | void,
): Promise<TailResult> {
  const { reporter, progress } = context;
  const { since, until, follow, directRead, threads } = options;
  const retrier = createRetrier(options, context);
  return withCluster('source', options.source, retrier, async ({ cluster: source, clock }) => {
    if (source.topology.incomplete) reporter.warn(describeAggregatedRisk(source.topology.incomplete));
    const absence = await retrier.run("reading the source's root", () => describeAbsence(source));
    if (absence !== undefined) reporter.warn(absence);
    const scope = new Scope(rootOf(source), rootOf(source), options);
    const presentNs = clock.nowNs;
    const sinceNs = since ? timeOf(since, presentNs) : 0n;
    const boundNs = until && timeOf(until, presentNs);
    const untilNs = follow ? boundNs : earlier(boundNs ?? presentNs, presentNs);
    const gaps: string[] = [];
    // With no --since, whatever is left of the log is all that was asked for.
    const reader = new LogReader(planStreams(source), () => ({ sinceNs, isCovered: !since }), {
      source,
      clock,
      sourceChunks: new ChunkReader(source, true),
      retrier,
      reporter,
      progress,
      untilNs,
      presentNs,
      directRead,
      threads,
      keepsOutlines: true,
      wants: (event) => touchesScope(event, scope),
      skipsFolders: (folder, newFolder) => isBeyondScope(folder, newFolder, scope),
      onGap(reason) {
        if (untilNs === undefined) reporter.warn(`events may be missing: ${reason}`);
        else gaps.push(reason);
      },
    });
    progress.phase = 'catching up';
    await reader.forEach((event) => {
      progress.events++;
      return onEvent(describe(event));
    });
    return { events: progress.events, positionNs: [...reader.merger.cursors().values()].reduce(earlier), gaps };
  });
}

/** The log may still tell of a path that is gone, so this is no error. */
async function describeAbsence(source: Cluster): Promise<string | undefined> {
  const { root } = source;
  if (root === '/') return undefined;
  const [entry, versions] = await Promise.all([source.lookup(root), source.lookup(folderOfKey(root))]);
  if (versions?.isDirectory && !entry?.isDirectory)
    return `${root} is a versioned object: to see its versions, give ${folderOfKey(root)}`;
  return entry ? undefined : `the source path ${root} does not exist: check its spelling, unless it was removed`;
}

function describe(event: LogEvent): TailEvent {
  const { timeNs, before, after } = event;
  const subject = subjectOf(event);
  const action = !before ? 'create' : !after ? 'delete' : before.path === after.path ? 'update' : 'rename';
  return {
    timeNs,
    action,
    path: subject.path,
    from: action === 'rename' ? before?.path : undefined,
    entry: event.outline ?? outlineOf(subject.bytes),
  };
}
