// `repair` takes no lease. Running beside a follower is safe, because each change is checked against the source.
import { DeleteLimit } from '../apply/delete-limit.js';
import { earlierRecords, previousCheckpointsOf } from '../checkpoint/inheritance.js';
import { positionOf } from '../checkpoint/record.js';
import { scopeRecordOf } from '../checkpoint/scope-record.js';
import { encodeMissedDeletes } from '../checkpoint/stored-follow-ups.js';
import { failedFiles } from '../checkpoint/unresolved.js';
import { Comparison } from '../compare/comparison.js';
import { mendingChange } from '../compare/mending-change.js';
import type { Difference, Finding } from '../compare/path-comparer.js';
import { ProvenanceJudge } from '../compare/provenance.js';
import { type Change, doubted, removal } from '../plan/change.js';
import { policyOf } from '../plan/policy.js';
import { earlier } from '../support/time.js';
import { withUnpromotedPair } from './failover/fence-watch.js';
import { RepairTrace } from './failover/repair-trace.js';
import { refusePruningUncopied } from './failover/uncopied-paths.js';
import { lagHorizon } from './lag-horizon.js';
import { judgeExtras } from './missed-deletes.js';
import { type OneOffWrites, openWrites } from './one-off-writes.js';
import type { CompareOptions, JobContext } from './options.js';
import { findCheckpoint, type Pair } from './pair.js';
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
  return withUnpromotedPair(options, context, async (pair) => {
    const { source, retrier } = pair;
    const checkpoint = await findCheckpoint(pair, options.shard);
    const { record } = checkpoint;
    const previous = await retrier.run('reading the checkpoint', () => previousCheckpointsOf(checkpoint));
    refuseForgottenFlag(options, earlierRecords(checkpoint, previous));
    if (!record) await refuseEncryptedTarget(pair, options);
    if (options.prune) await refusePruningUncopied(pair, options);
    warnOfUnadoptedFlags(pair, options, record);
    const beganAtNs = await beginComparing(pair);
    const keeping = await rulesForRepair(pair, options, checkpoint);
    let hasOverflowed = false;
    let unlisted = 0;
    let lastingAtNs: bigint | undefined = beganAtNs;
    pair.form.onAddedTtl = () => (lastingAtNs = undefined);
    const deleteLimit = options.maxDelete === undefined ? undefined : new DeleteLimit(options.maxDelete);
    const policy = { ...policyOf(options), isBesideFollower: true };
    const { writes, followUps } = openWrites(pair, options, { policy, keeping, deleteLimit }, ({ reason }) => {
      if (reason === 'missed delete') unlisted++;
      else hasOverflowed = true;
    });
    const trace = options.dryRun ? undefined : new RepairTrace(pair);
    const judge = new ProvenanceJudge(pair, record?.equalAtNs);
    const onFindings = async (findings: readonly Finding[]): Promise<void> => {
      await mend(pair, { writes, followUps }, findings, options.prune === true, trace);
      // The job will not compare again, so it must hear which of the entries that stay are copies.
      if (!record || options.prune || options.dryRun) return;
      const extras = findings.flatMap(({ path, source: entry, target }) => (!entry && target ? { path, target } : []));
      for (const item of (await judgeExtras(judge, extras)).missed) followUps.add(item);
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
      // A mended gap would hide the files that are still wrong, so gaps count as mended only if there are none.
      if (record && !options.dryRun && followUps.count('failure') === 0 && !hasOverflowed) {
        const mended = {
          upToNs: earlier(positionOf(record.stores), beganAtNs),
          scope: scopeRecordOf(options),
          missedDeletes: encodeMissedDeletes(followUps, unlisted),
          lastingAtNs,
        };
        await retrier.run('noting the repair', () => checkpoint.noteMended(mended));
      }
    } catch (error) {
      if (!context.stop.aborted) throw error;
    } finally {
      await writes.close();
      await trace?.end();
    }
    return {
      ...comparison.counts,
      stopped: context.stop.aborted,
      unresolved: failedFiles(followUps, source.root),
    };
  });
}

async function mend(
  pair: Pair,
  { writes, followUps }: OneOffWrites,
  findings: readonly Finding[],
  prune: boolean,
  trace: RepairTrace | undefined,
): Promise<void> {
  const changes: Change[] = [];
  for (const finding of findings) {
    const { path, source, target } = finding;
    const isDirectory = (source ?? target)?.isDirectory === true;
    if ('error' in finding) followUps.addFailure(path, isDirectory, finding.error);
    else if (source) changes.push(mendingChange(path, source, target, { recopy: finding.fields.includes('content') }));
    else if (prune) changes.push(removal(path, { by: 'prune' }, { isDirectory, origin: 'walk' }));
  }
  const isPruning = changes.some(({ evidence }) => evidence);
  if (isPruning && !(await readRoot(pair, pair.source))) throw new RootGoneError(pair.source.root);
  await writes.checkDeletes(changes);
  if (changes.length > 0) await trace?.begin();
  for (const change of changes) await writes.submitInBackground(doubted(change));
}
