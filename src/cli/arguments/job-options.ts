// Turns flags into what the engine takes.
import { type ConfiguredSide, openSide } from '../../jobs/open-side.js';
import { sseOpener } from '../../jobs/open-sse.js';
import type { CopyOptions, PairOptions, SyncOptions, TailOptions } from '../../jobs/options.js';
import { refuseOverlap } from '../../jobs/pair.js';
import { refuseBackupInside } from '../../jobs/recovery/keeping.js';
import type { ScopeOptions } from '../../plan/scope.js';
import { overlap, parseEndpoint } from '../../seaweed/endpoint.js';
import { type SideName, UsageError } from '../../support/errors.js';
import type { Reporter } from '../../support/reporter.js';
import type { Moment } from '../../support/time.js';
import type { Flags } from './flags.js';
import { ineffectiveFlagWarnings } from './ineffective-flags.js';
import { recodingOptions } from './recoding-options.js';
import { naming } from './values.js';

/** A job as the user wrote it. */
export interface PairRequest {
  readonly source: string;
  readonly target: string;
  readonly flags: Flags;
}

/** Throws for every mistake that can be found without asking a cluster. */
export function checkPair(request: PairRequest): void {
  openSides(request);
  recodingOptions(request.flags);
}

function openSides({ source, target, flags }: PairRequest): Record<SideName, ConfiguredSide> {
  if (flags.prune && flags['keep-deleted']) {
    throw new UsageError('--prune removes what --keep-deleted keeps: give one of them');
  }
  const sides = { source: sideOf('source', source, flags), target: sideOf('target', target, flags) };
  const [from, to] = [sides.source.endpoint, sides.target.endpoint];
  if (overlap(from, to)) refuseOverlap(from.path, to.path);
  if (flags['backup-dir'] !== undefined) refuseBackupInside(flags['backup-dir'], 'target', to.path);
  return sides;
}

export function pairOptions(request: PairRequest, reporter: Reporter): PairOptions {
  const { flags } = request;
  const sides = openSides(request);
  for (const warning of ineffectiveFlagWarnings(flags, sides.source.endpoint.path)) reporter.warn(warning);
  return {
    ...sides,
    ...scopeOptions(flags),
    ...recodingOptions(flags, reporter),
    retryForMs: flags['retry-for'],
    openSse: sseOpener(sides.source, sides.target, reporter),
  };
}

export function copyOptions(request: PairRequest, reporter: Reporter): CopyOptions {
  const { flags } = request;
  return {
    ...pairOptions(request, reporter),
    collection: flags.collection,
    replication: flags.replication,
    disk: flags.disk,
    ttlSeconds: flags.ttl,
    concurrency: flags.concurrency,
    chunkConcurrency: flags['chunk-concurrency'],
    threads: flags.threads,
    maxBufferBytes: flags['max-buffer'],
    bytesPerSecond: flags.bwlimit,
    dryRun: flags['dry-run'],
    maxDelete: flags['max-delete'],
    backupFolder: flags['backup-dir'],
    withholdsMarkers: flags['keep-deleted'],
  };
}

export function syncOptions(request: PairRequest, reporter: Reporter): SyncOptions {
  const { flags } = request;
  return {
    ...copyOptions(request, reporter),
    ...logOptions(flags),
    delayMs: flags.delay,
    maxDurationMs: flags['max-duration'],
    unordered: flags.unordered,
    keepDeleted: flags['keep-deleted'],
    backupForMs: flags['backup-for'],
    prune: flags.prune,
    allowRootRemoval: flags['allow-root-removal'],
    autoRepair: !flags['no-auto-repair'],
  };
}

export function tailOptions(source: string, flags: Flags, reporter: Reporter): TailOptions {
  const opened = sideOf('source', source, flags);
  for (const warning of ineffectiveFlagWarnings(flags, opened.endpoint.path)) reporter.warn(warning);
  return {
    source: opened,
    ...scopeOptions(flags),
    ...logOptions(flags),
    threads: flags.threads,
    retryForMs: flags['retry-for'],
  };
}

export function sideOf(name: SideName, text: string, flags: Flags): ConfiguredSide {
  const endpoint = naming(name, () => parseEndpoint(text));
  return openSide(name, endpoint, { securityFile: flags[`${name}-security`], proxy: flags[`${name}-proxy`] });
}

function scopeOptions(flags: Flags): ScopeOptions {
  // An unset variable in a script gives an empty pattern, which must match nothing and restrict nothing.
  const patterns = (list: readonly string[] = []): string[] => list.filter((pattern) => pattern.trim() !== '');
  return {
    exclude: patterns(flags.exclude),
    include: patterns(flags.include),
    shard: flags.shard,
    copyIam: flags['copy-iam'],
  };
}

function logOptions(flags: Flags): Pick<TailOptions, 'follow' | 'since' | 'until' | 'directRead'> {
  const { follow, since, until } = flags;
  if (since && until && isAfter(since, until)) throw new UsageError('--since is later than --until: swap them');
  return { follow, since, until, directRead: !flags['no-direct-read'] };
}

/** An age and a fixed time cannot be compared without the source's clock. */
function isAfter(a: Moment, b: Moment): boolean {
  return 'atNs' in a ? 'atNs' in b && a.atNs > b.atNs : 'agoNs' in b && a.agoNs < b.agoNs;
}
