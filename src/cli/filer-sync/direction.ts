// What the flags of `filer.sync` mean for the changes that flow one way.
import { sseOpener } from '../../jobs/open-sse.js';
import type { SyncOptions } from '../../jobs/options.js';
import type { ScopeOptions } from '../../plan/scope.js';
import { normalizePath } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';
import { areNested, isWithin, parentOf, resolveUnder } from '../../support/paths.js';
import type { Reporter } from '../../support/reporter.js';
import { msToNs } from '../../support/time.js';
import { naming } from '../arguments/values.js';
import type { SyncFlags } from './flags/definitions.js';
import type { WeedSide } from './sides.js';

export interface Route {
  readonly source: WeedSide;
  readonly target: WeedSide;
}

const MOST_FILES_AT_ONCE = 1024;

/** Settings for reading come from the source's flags, and settings for writing from the target's. */
export function directionOptions({ source, target }: Route, flags: SyncFlags, reporter: Reporter): SyncOptions {
  const sides = { source: source.as('source'), target: target.as('target') };
  const to = target.letter;
  const keeps = flags[`${to}.doDeleteFiles`] === false;
  // In a two-way sync, an entry that only the target has may be about to be copied back.
  const when = flags.isActivePassive ? '' : ' once both directions have caught up, if they are still named then';
  const ttlSeconds = flags[`${to}.ttlSec`] ?? 0;
  if (ttlSeconds < 0 || ttlSeconds >= 2 ** 31) {
    throw new UsageError(`-${to}.ttlSec: ${ttlSeconds} is not a TTL; give seconds, from 0 (none) to ${2 ** 31 - 1}`);
  }
  return {
    ...sides,
    openSse: sseOpener(sides.source, sides.target, reporter),
    follow: true,
    // `weed filer.sync` copies /etc/iam. A standby that stopped getting S3 keys would fail only at the cutover.
    copyIam: true,
    excludeWhere: exclusionOf(source, flags[`${source.letter}.excludePaths`] ?? '', reporter),
    keepDeleted: keeps,
    keepRenamed: keeps,
    missedDeleteAdvice: `To remove the copies of what was deleted, run \`weedsync repair --prune\`${when}. If ${to.toUpperCase()} is meant to hold more, give -${to}.doDeleteFiles=false.`,
    collection: flags[`${to}.collection`] || undefined,
    replication: flags[`${to}.replication`] || undefined,
    disk: flags[`${to}.disk`] || undefined,
    ttlSeconds: ttlSeconds || undefined,
    concurrency: countOf('concurrency', flags, reporter),
    chunkConcurrency: countOf('chunkConcurrency', flags, reporter),
    allowRootRemoval: flags['allow-root-removal'],
  };
}

/** The start that `-a.fromTsMs` or `-b.fromTsMs` asks for. */
export function forcedStartNs({ source }: Route, flags: SyncFlags): bigint | undefined {
  const ms = flags[`${source.letter}.fromTsMs`] ?? 0;
  return ms > 0 ? msToNs(ms) : undefined;
}

/** An excluded folder is itself still made on the target, empty. */
function exclusionOf({ letter, endpoint }: WeedSide, list: string, reporter: Reporter): ScopeOptions['excludeWhere'] {
  const flag = `-${letter}.excludePaths`;
  const root = endpoint.path;
  const folders = new Set<string>();
  for (const item of list.split(',').filter((text) => text.trim() !== '')) {
    const folder = naming(flag, () => normalizePath(item));
    if (item.startsWith('/') && areNested(folder, root)) folders.add(folder);
    else reporter.warn(`${flag}: "${item}" excludes nothing, because it is not a full path below ${root}`);
  }
  const sorted = [...folders].sort();
  if (sorted.length === 0) return undefined;
  return {
    description: `what is in ${sorted.join(',')}`,
    matches: (path) => sorted.some((folder) => isWithin(parentOf(resolveUnder(root, path)), folder)),
  };
}

/** `weed filer.sync` accepts a number out of range, so this only warns: an existing service must still start. */
function countOf(name: 'concurrency' | 'chunkConcurrency', flags: SyncFlags, reporter: Reporter): number | undefined {
  const count = flags[name];
  if (count === undefined || (count >= 1 && count <= MOST_FILES_AT_ONCE)) return count;
  reporter.warn(`-${name}=${count} is not from 1 to ${MOST_FILES_AT_ONCE}: using the default`);
  return undefined;
}
