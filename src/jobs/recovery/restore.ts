// Writes a past tree of a copy to any path. The pair's source is the copy, and its target is where the tree goes.
import { PastTree } from '../../backup/past-tree.js';
import { doubtsAt, type Range, rangeOf } from '../../backup/range.js';
import type { Shortfall } from '../../checkpoint/view.js';
import type { Difference } from '../../compare/path-comparer.js';
import { readSourceTime } from '../../log/log-source.js';
import { RunFailedError, UsageError } from '../../support/errors.js';
import { relativeIfWithin, relativeTo } from '../../support/paths.js';
import { formatTime, type Moment, timeOf } from '../../support/time.js';
import type { CopyOptions, JobContext } from '../options.js';
import { type Pair, withPair } from '../pair.js';
import { refuseBackupInside } from './keeping.js';
import { type OpenArchive, openArchive } from './open-archive.js';
import { Restorer } from './restorer.js';

export interface RestoreOptions extends CopyOptions {
  readonly backupFolder: string;
  readonly at: Moment;
  readonly overwrite?: boolean;
  /** Go on outside the range that can be restored, and say so. */
  readonly bestEffort?: boolean;
}

/** `gaps` says why the tree may not be the source's of that time. */
export interface RestoreResult extends Shortfall {
  readonly atNs: bigint;
  readonly stopped: boolean;
  /** Paths that differ, and were left as they are. */
  readonly different: number;
}

export function runRestore(
  options: RestoreOptions,
  context: JobContext,
  onDifference: (difference: Difference) => void,
): Promise<RestoreResult> {
  return withPair(options, context, async (pair) => {
    const { source, target, retrier, progress } = pair;
    const { backupFolder: folder } = options;
    if (source.sharesStoreWith(target)) refuseBackupInside(folder, 'DEST', target.root);
    const [opened, nowNs] = await Promise.all([
      openArchive(source, folder, retrier),
      readSourceTime(pair),
      retrier.run("reading DEST's filer.conf", () => pair.rules.load()),
    ]);
    if (opened.isEncrypted && !options.decryptor)
      throw new UsageError(`${source.root} is an encrypted replica: give --decrypt with its key file`);
    const atNs = timeOf(options.at, nowNs);
    const gaps = checkTime(pair, options, opened, atNs, nowNs);
    const root = await opened.archive.pastEntryAt(source.root, atNs);
    const present = await retrier.run('looking at DEST', async () => target.root === '/' || target.lookup(target.root));
    const isFolder = present === true || present?.isDirectory;
    if (root && present && root.entry.isDirectory !== isFolder) {
      throw new UsageError(
        isFolder
          ? `${source.root} was a file, and ${target.root} is a folder: give the file's own path as DEST`
          : `${source.root} was a folder, and ${target.root} is a file: name a folder as DEST`,
      );
    }

    progress.phase = 'restoring';
    const linking = withLinksOfWhole(pair, opened.targetRoot);
    const restorer = new Restorer(linking, options, opened.archive, onDifference);
    const { writes } = restorer;
    try {
      await new PastTree(opened.archive, atNs, {
        enters: (path) => pair.scope.membership(relativeTo(source.root, path), true) !== 'outside',
        visit: (path, past) => restorer.visit(path, past),
      }).walk(source.root, root);
      await writes.drain();
      if (!root && !restorer.hasVisited)
        throw new UsageError(
          `${source.root} did not exist at ${formatTime(atNs)}: \`weedsync versions\` shows when it did`,
        );
      const after = rangeOf(await openArchive(source, folder, retrier));
      if (!options.bestEffort && !isInRange(after, atNs))
        throw new RunFailedError(
          `versions were lost while the restore ran, so its tree may not be whole: ${describe(after)}`,
        );
    } catch (error) {
      if (!context.stop.aborted) throw error;
    } finally {
      await writes.close();
    }
    const { different, unresolved } = restorer;
    return { atNs, stopped: context.stop.aborted, different, unresolved, gaps: [...gaps, ...restorer.gaps] };
  });
}

/** A part of the copy that goes back to its place gets the link ids that the whole would, which are the source's. */
function withLinksOfWhole(pair: Pair, wholeRoot: string): Pair {
  const { source, target, form } = pair;
  const part = relativeTo(wholeRoot, source.root);
  if (part === '/' || !target.root.endsWith(part)) return pair;
  return { ...pair, form: form.withLinksBetween(wholeRoot, target.root.slice(0, -part.length) || '/') };
}

/** Gives the reasons to doubt the tree of that time. */
function checkTime(pair: Pair, options: RestoreOptions, opened: OpenArchive, atNs: bigint, nowNs: bigint): string[] {
  const range = rangeOf(opened);
  const { reachedNs } = range;
  if (atNs > nowNs && atNs > (reachedNs ?? 0n))
    throw new UsageError(`${formatTime(atNs)} is in the future: the cluster's time is ${formatTime(nowNs)}`);
  if (!isInRange(range, atNs)) {
    const refusal = `${formatTime(atNs)} cannot be restored whole: ${describe(range)}`;
    if (options.bestEffort) return [refusal];
    throw new UsageError(`${refusal}. --best-effort restores what there is, with exit 3`);
  }
  if (reachedNs !== undefined && atNs > reachedNs)
    pair.reporter.info(`the copy has come only to ${formatTime(reachedNs)}, and has nothing that is later`);
  return doubtsAt(opened, atNs, (path) => {
    const relative = relativeIfWithin(pair.source.root, path);
    return relative !== undefined && pair.scope.membership(relative, false) !== 'outside';
  });
}

function isInRange({ fromNs }: Range, atNs: bigint): boolean {
  return fromNs !== undefined && atNs >= fromNs;
}

function describe({ fromNs, reason, reachedNs = 0n }: Range): string {
  if (fromNs === undefined) return `no time can yet, because ${reason}`;
  const end = reachedNs >= fromNs ? formatTime(reachedNs) : 'the present';
  return `the range that can is from ${formatTime(fromNs)} to ${end} (${reason})`;
}
