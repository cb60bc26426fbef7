// `repair` takes no lease. It can run beside a follower because it checks each change against the source.
import { DeleteLimit } from '../apply/delete-limit.js';
import { WritePath } from '../apply/write-path.js';
import { earlierRecords, forerunnersOf } from '../checkpoint/inheritance.js';
import { MissedDeletes } from '../checkpoint/missed-deletes.js';
import { PendingFolders } from '../checkpoint/pending-folders.js';
import { positionOf } from '../checkpoint/record.js';
import { scopeRecordOf } from '../checkpoint/scope-record.js';
import { Unresolved, unresolvedFiles } from '../checkpoint/unresolved.js';
import { Comparison } from '../compare/comparison.js';
import { operationFor } from '../compare/mending-operation.js';
import type { Difference, Finding } from '../compare/path-comparer.js';
import { ProvenanceJudge } from '../compare/provenance.js';
import { createOperation, type Operation } from '../plan/operation.js';
import { earlier } from '../support/time.js';
import { lagHorizon } from './lag-horizon.js';
import { judgeExtras } from './missed-deletes.js';
import type { CompareOptions, JobContext } from './options.js';
import { findCheckpoint, type Pair, withPair } from './pair.js';
import { rulesForRepair } from './recovery/keeping.js';
import { refuseEncryptedTarget, refuseForgottenFlag, warnOfUnadoptedFlags } from './recoding.js';
import type { CompareResult } from './results.js';
import { readRoot, RootGoneError } from './roots.js';
import { beginComparing } from './verify.js';

export function runRepair(
  options: CompareOptions,
  context: JobContext,
  onDifference: (difference: Difference) => void = () => {},
): Promise<CompareResult> {
  return withPair(options, context, async (pair) => {
    const { source, retrier } = pair;
    const checkpoint = await findCheckpoint(pair, options.shard);
    const { record } = checkpoint;
    const forerunners = await retrier.run('reading the checkpoint', () => forerunnersOf(checkpoint));
    refuseForgottenFlag(options, earlierRecords(checkpoint, forerunners));
    if (!record) await refuseEncryptedTarget(pair, options);
    warnOfUnadoptedFlags(pair, options, record);
    const beganAtNs = await beginComparing(pair);
    const keeping = await rulesForRepair(pair, options, checkpoint);
    let hasOverflowed = false;
    const unresolved = new Unresolved(pair, [], () => (hasOverflowed = true));
    const deleteLimit = options.maxDelete === undefined ? undefined : new DeleteLimit(options.maxDelete);
    const writes = new WritePath(
      pair,
      { ...options, isBesideFollower: true, keeping },
      { unresolved, pendingFolders: new PendingFolders(), deleteLimit },
    );
    const judge = new ProvenanceJudge(pair);
    const missedDeletes = new MissedDeletes(pair, undefined);
    const onFindings = async (findings: readonly Finding[]): Promise<void> => {
      await mend(pair, writes, unresolved, findings, options.prune === true);
      // The job will not compare again, so it must hear which of the entries that stay are copies.
      if (!record || options.prune || options.dryRun) return;
      const extras = findings.flatMap(({ path, source: entry, target }) => (!entry && target ? { path, target } : []));
      for (const item of (await judgeExtras(judge, extras)).missed) missedDeletes.add(item);
    };
    const comparison = new Comparison(pair, options, {
      lagHorizon: () => lagHorizon(pair, options.shard, beganAtNs),
      onDifference,
      onFindings,
    });
    try {
      await writes.expiry?.open();
      for (const store of source.stores.length > 1 && !options.dryRun ? source.stores : [undefined]) {
        await comparison.walk(writes.signal, store);
        await writes.drain();
      }
      // The job must hear of every file that is still wrong, so it is told nothing unless there is none.
      if (record && !options.dryRun && unresolved.size === 0 && !hasOverflowed) {
        const mended = {
          upToNs: earlier(positionOf(record.stores), beganAtNs),
          scope: scopeRecordOf(options),
          missedDeletes: missedDeletes.toRecord(),
        };
        await retrier.run('noting the repair', () => checkpoint.noteMended(mended));
      }
    } catch (error) {
      if (!context.stop.aborted) throw error;
    } finally {
      await writes.close();
    }
    return {
      ...comparison.counts,
      stopped: context.stop.aborted,
      unresolved: unresolvedFiles(unresolved.toRecord(), source.root),
    };
  });
}

async function mend(
  pair: Pair,
  writes: WritePath,
  unresolved: Unresolved,
  findings: readonly Finding[],
  prune: boolean,
): Promise<void> {
  const operations: Operation[] = [];
  for (const finding of findings) {
    const { path, source, target } = finding;
    if ('error' in finding) unresolved.add(createOperation(path, { cause: 'walk' }), finding.error, undefined);
    else if (source)
      operations.push(
        operationFor(path, source, target, { consultSource: true, recopy: finding.fields.includes('content') }),
      );
    else if (prune)
      operations.push(createOperation(path, { isDirectory: target?.isDirectory, cause: 'prune', consultSource: true }));
  }
  const isPruning = operations.some(({ cause }) => cause === 'prune');
  if (isPruning && !(await readRoot(pair, pair.source))) throw new RootGoneError(pair.source.root);
  await writes.checkDeletes(operations);
  for (const operation of operations) {
    writes.submit(operation);
    if (writes.isBackgroundFull) await writes.backgroundRoom();
  }
}
