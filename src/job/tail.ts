import { ChunkReader } from '../chunks/chunk-reader.js';
import { decodeEntry, type LogEvent, subjectOf } from '../read/event.js';
import { describeAggregatedRisk, LogReader, planStreams } from '../read/log-reader.js';
import { touchesScope } from '../scope/changes.js';
import { Scope } from '../scope/scope.js';
import { earlier } from '../support/time.js';
import { connect, createRetrier, rootOf, timeOf } from './connect.js';
import type { JobContext, TailOptions } from './options.js';
import type { TailEvent } from './results.js';

export interface TailResult {
  readonly events: number;
  readonly positionNs: bigint;
  readonly gaps: readonly string[];
}

/** Reading waits for a promise that `onEvent` gives. */
export async function runTail(
  options: TailOptions,
  context: JobContext,
  onEvent: (event: TailEvent) => Promise<void> | void,
): Promise<TailResult> {
  const { reporter, progress } = context;
  const { since, until, follow, directRead = true } = options;
  const retrier = createRetrier(options, context);
  const { cluster: source, clock } = await connect('source', options.source, retrier);
  try {
    if (source.topology.incomplete) reporter.warn(describeAggregatedRisk(source.topology.incomplete));
    const scope = new Scope(rootOf(source), rootOf(source), options);
    const presentNs = clock.nowNs;
    const sinceNs = since ? timeOf(since, presentNs) : 0n;
    const boundNs = until && timeOf(until, presentNs);
    const untilNs = follow ? boundNs : earlier(boundNs ?? presentNs, presentNs);
    const gaps: string[] = [];
    // With no --since, whatever is left of the log is all that was asked for.
    const reader = new LogReader(planStreams(source), () => ({ sinceNs, isCovered: !since, logState: undefined }), {
      source,
      chunks: new ChunkReader(source, true),
      retrier,
      reporter,
      progress,
      untilNs,
      presentNs,
      directRead,
      wants: (event) => touchesScope(event, scope),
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
  } finally {
    source.close();
  }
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
    entry: decodeEntry(subject),
  };
}
