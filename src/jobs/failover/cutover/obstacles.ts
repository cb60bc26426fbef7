// What stands in the way of a cutover. No I/O.
import type { Checkpoint } from '../../../checkpoint/checkpoint.js';
import type { ScopeRecord } from '../../../checkpoint/record.js';
import { scopeFlagsOf, scopeRecordOf } from '../../../checkpoint/scope-record.js';
import type { Shard } from '../../../plan/scope.js';
import { UsageError } from '../../../support/errors.js';
import { isWithin } from '../../../support/paths.js';
import type { SyncOptions } from '../../options.js';
import { refuseForgottenFlag } from '../../recoding.js';
import type { Status } from '../../results.js';
import type { Doubt, DoubtKind } from '../judgement.js';

export interface Obstacle {
  readonly kind: DoubtKind | 'client write' | 'max-delete' | 'reverse job';
  readonly path: string;
  readonly reason: string;
}

/** These are about the order of changes, which no longer matters once a copy has caught up with an idle source. */
const OF_ORDER: readonly DoubtKind[] = ['unordered', 'keeps deleted', 'shards apart', 'repair'];

export function lastingDoubts(doubts: readonly Doubt[]): Doubt[] {
  return doubts.filter(({ kind }) => !OF_ORDER.includes(kind));
}

export function writeObstacles(paths: readonly string[], reason: string): Obstacle[] {
  return paths.map((path) => ({ kind: 'client write', path, reason }));
}

/** `path` is the source's root. */
export function statusObstacles({ checkpoint, gaps }: Status, { index, count }: Shard, path: string): Obstacle[] {
  if (!checkpoint) return [{ kind: 'missing shard', path, reason: `shard ${index}/${count} has no checkpoint` }];
  const { positionNs, stoppedByMaxDelete, unresolved } = checkpoint;
  const obstacles: Obstacle[] = gaps.map((gap) => ({ kind: 'gap', path, reason: `${gap}; a sync mends that` }));
  if (positionNs === undefined) obstacles.push({ kind: 'first copy', path, reason: 'the first copy is not done' });
  if (stoppedByMaxDelete !== undefined)
    obstacles.push({ kind: 'max-delete', path, reason: `--max-delete ${stoppedByMaxDelete} has stopped the job` });
  return [
    ...obstacles,
    ...unresolved.map((file): Obstacle => ({
      ...file,
      kind: file.kind === 'deleted' ? 'missed delete' : 'unresolved',
    })),
  ];
}

/** The catch-up is a run of the job. With other flags it would copy other paths, or drop what the job keeps. */
export function refuseOtherFlags(options: SyncOptions, { record, keeping, journal }: Checkpoint): void {
  if (!record) return;
  refuseForgottenFlag(options, [record]);
  // filer.sync copies /etc/iam with no flag, which matters only for a job above it.
  const isAboveIam = [options.source, options.target].some(({ endpoint }) => isWithin('/etc/iam', endpoint.path));
  const flagsOf = (scope: ScopeRecord): string => scopeFlagsOf({ ...scope, copyIam: scope.copyIam && isAboveIam });
  const own = flagsOf(record.scope);
  const lacking = [
    own !== flagsOf(scopeRecordOf(options)) && (own || 'no --exclude, --include or --copy-iam'),
    keeping && keeping.folder !== options.backupFolder && `--backup-dir ${keeping.folder}`,
    journal?.keepsDeleted && !options.keepDeleted && '--keep-deleted',
  ].filter(Boolean);
  if (lacking.length > 0)
    throw new UsageError(`give cutover the job's own flags: it runs with ${lacking.join(' and ')}`);
}
