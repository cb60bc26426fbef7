// What the next run would find. Writes nothing, and needs no running job.
import { Checkpoint } from '../checkpoint/checkpoint.js';
import { absentStores, dropMendedGaps, scopeGaps, sourceGaps, targetGaps } from '../checkpoint/gaps.js';
import type { CheckpointRecord, StoreRecord } from '../checkpoint/record.js';
import { resumePoint } from '../checkpoint/resume.js';
import { scopeRecordOf } from '../checkpoint/scope-record.js';
import { decodeFollowUps } from '../checkpoint/stored-follow-ups.js';
import { viewOf } from '../checkpoint/view.js';
import type { LogEvent } from '../log/event.js';
import { LogReader, planStreams } from '../log/log-reader.js';
import { readSourceTime } from '../log/log-source.js';
import { removesRoot, touchesScope } from '../plan/event-changes.js';
import { Echoes } from '../plan/echoes.js';
import { FollowUps, foldersAbove } from '../plan/follow-ups.js';
import { rootOf, Scope } from '../plan/scope.js';
import type { Store } from '../seaweed/topology.js';
import { later, nsToMs } from '../support/time.js';
import { recheckMissedDeletes } from './missed-deletes.js';
import type { JobContext, PairOptions } from './options.js';
import { type Pair, withPair } from './pair.js';
import type { Status } from './results.js';
import { readRoot } from './roots.js';

type Backlog = Pick<Status, 'lagSeconds' | 'waitingEvents' | 'waitingBytes'>;

const UNKNOWN: Backlog = { lagSeconds: undefined, waitingEvents: 0, waitingBytes: 0 };

export function readStatus(options: PairOptions, context: JobContext): Promise<Status> {
  return withPair({ ...options, canDoWithoutSource: true }, context, async (pair) => {
    const { source, target, retrier } = pair;
    const { record, runner, mended } = await retrier.run('reading the checkpoint', async () => {
      const checkpoint = await Checkpoint.find(pair.storage, options.shard);
      return { record: checkpoint.record, runner: await checkpoint.runner(), mended: await checkpoint.mended() };
    });
    if (!record) return { checkpoint: undefined, runner, gaps: [], ...UNKNOWN };
    dropMendedGaps(record, mended);
    if (record.missedDeletes) {
      const followUps = new FollowUps();
      for (const followUp of decodeFollowUps(record)) followUps.add(followUp);
      const unsettled = foldersAbove(followUps.openRemovals());
      const listed = [...(await recheckMissedDeletes(pair, followUps.list('missed delete'), unsettled)).keys()];
      record.missedDeletes = { ...record.missedDeletes, listed };
    }
    const checkpoint = viewOf(record, source.root);
    if (!record.firstCopyDone) return { checkpoint, runner, gaps: checkpoint.gaps, ...UNKNOWN };

    const given = scopeRecordOf(options);
    const hasScope = given.exclude.length + given.include.length > 0 || given.copyIam;
    const gaps = [
      ...checkpoint.gaps,
      ...sourceGaps(record, source),
      ...targetGaps(record, target, await readRoot(pair, target)),
      ...scopeGaps(record, hasScope ? given : { ...record.scope, matchesKeys: true }, source),
      ...absentStores(record, source).map(
        ({ filers }) => `source filer ${filers.join(', ')} is down, so its log cannot be read`,
      ),
    ];
    const { exclude, include, copyIam } = record.scope;
    const scope = new Scope(rootOf(source), rootOf(target), { exclude, include, copyIam, shard: options.shard });
    const backlog = await readBacklog({ ...pair, scope }, record, (reason) => gaps.push(reason));
    return { checkpoint, runner, gaps: [...new Set(gaps)], ...backlog };
  });
}

async function readBacklog(pair: Pair, record: CheckpointRecord, onGap: (reason: string) => void): Promise<Backlog> {
  const { source, scope, retrier } = pair;
  const nowNs = await readSourceTime(pair);
  const echoes = new Echoes(source, pair.target);
  const wants = (event: LogEvent): boolean =>
    (touchesScope(event, scope) || removesRoot(event, scope)) && !echoes.isEcho(event);
  const reader = new LogReader(
    planStreams(source, record.stores.length),
    (store: Store) => {
      const known = record.stores.find(({ signature }) => signature === store.signature) as StoreRecord;
      return { sinceNs: resumePoint(known), isCovered: false, logState: known.log };
    },
    { ...pair, untilNs: nowNs, presentNs: nowNs, onGap, wants },
  );
  let oldestNs: bigint | undefined;
  let waitingEvents = 0;
  let waitingBytes = 0;
  await reader.forEach(({ timeNs, before, after }) => {
    oldestNs ??= timeNs;
    waitingEvents++;
    if (after && !after.isDirectory && (!before || before.path === after.path)) waitingBytes += after.size;
  });
  retrier.signal.throwIfAborted();
  return {
    lagSeconds: oldestNs === undefined ? 0 : Math.max(1, nsToMs(later(0n, nowNs - oldestNs))) / 1000,
    waitingEvents,
    waitingBytes,
  };
}
