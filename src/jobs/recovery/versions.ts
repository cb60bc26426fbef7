// What was kept of a file, or when the files of a folder were deleted and overwritten.
import pLimit from 'p-limit';
import type { Archive } from '../../backup/archive.js';
import { type Fate, factsOf, type KeptVersion } from '../../backup/kept-version.js';
import { isNoteName } from '../../backup/layout.js';
import { type Range, rangeOf } from '../../backup/range.js';
import { contentSinceNs, sinceNsAt } from '../../compare/since-stamp.js';
import { sizeOf } from '../../seaweed/chunks/layout.js';
import { isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { UsageError } from '../../support/errors.js';
import { joinPath } from '../../support/paths.js';
import { compareNs, earlier, later, NS_PER_SECOND } from '../../support/time.js';
import { createRetrier, withCluster } from '../connect.js';
import type { JobContext, Side } from '../options.js';
import { openArchive } from './open-archive.js';

export interface VersionsOptions {
  readonly copy: Side;
  readonly backupFolder: string;
  readonly retryForMs?: number;
}

export interface FileVersion {
  /** 0 if the version is older than the backup folder. */
  readonly sinceNs: bigint;
  /** Unset for the live version, as are the fields after `size`. */
  readonly untilNs?: bigint;
  readonly size: number;
  readonly fate?: Fate;
  readonly movedTo?: string;
  readonly storedAt?: string;
}

/** Changes with no pause between them. */
export interface Burst {
  firstNs: bigint;
  lastNs: bigint;
  deleted: number;
  overwritten: number;
  renamed: number;
}

export interface Versions {
  readonly range: Range;
  readonly versions: readonly FileVersion[];
  readonly bursts: readonly Burst[];
}

const FOLDERS_AT_ONCE = 32;
/** With more bursts than this, neighbours are joined across longer pauses. */
const MOST_BURSTS = 200;

export function listVersions(options: VersionsOptions, context: JobContext): Promise<Versions> {
  const retrier = createRetrier(options, context);
  return withCluster('target', options.copy, retrier, async ({ cluster }) => {
    const { root } = cluster;
    const opened = await openArchive(cluster, options.backupFolder, retrier);
    const { archive } = opened;
    const [live, kept, bursts] = await Promise.all([
      archive.lookup(root),
      archive.versionsAt(root),
      burstsIn(archive, root),
    ]);
    if (!live && kept.length + bursts.length === 0)
      throw new UsageError(`neither the copy nor the backup folder has ${root}: check its spelling`);
    return { range: rangeOf(opened), versions: await fileVersions(archive, root, kept, live), bursts };
  });
}

async function fileVersions(
  archive: Archive,
  path: string,
  kept: readonly KeptVersion[],
  live: Entry | undefined,
): Promise<FileVersion[]> {
  const isFile = ({ entry, fate, sinceNs, untilNs }: KeptVersion): boolean =>
    !entry.isDirectory && fate !== 'absent' && sinceNs < untilNs;
  const own = kept.filter(isFile);
  const describe = ({ sinceNs, untilNs, entry, fate, movedTo, path: storedAt }: KeptVersion): FileVersion => {
    return { sinceNs, untilNs, size: sizeOf(entry), fate, movedTo, storedAt };
  };
  if (!live || live.isDirectory) return own.map(describe);
  // A hard link is also overwritten through its other names.
  const nameSinceNs = sinceNsAt(path, live);
  const ofLink = isLinked(live) ? await archive.versionsOfLink(live.hardLinkId) : [];
  const all = [...own, ...ofLink.filter((version) => isFile(version) && version.untilNs > nameSinceNs)];
  return [...all.map(describe), { sinceNs: later(nameSinceNs, contentSinceNs(live)), size: sizeOf(live) }];
}

async function burstsIn(archive: Archive, root: string): Promise<Burst[]> {
  const bySecond = new Map<bigint, Burst>();
  const limit = pLimit(FOLDERS_AT_ONCE);
  const count = async (folder: string): Promise<string[]> => {
    const folders: string[] = [];
    for await (const page of archive.pages(folder)) {
      for (const stored of page) {
        if (stored.isDirectory) folders.push(joinPath(folder, stored.name));
        const facts = isNoteName(stored.name) ? undefined : factsOf(stored);
        if (!facts || facts.fate === 'absent' || facts.fate === 'noted' || facts.sinceNs === facts.untilNs) continue;
        const { untilNs, fate } = facts;
        const one = { firstNs: untilNs, lastNs: untilNs, deleted: 0, overwritten: 0, renamed: 0, [fate]: 1 };
        const second = untilNs / NS_PER_SECOND;
        bySecond.set(second, joined(one, bySecond.get(second)));
      }
    }
    return folders;
  };
  for (let folders = [archive.layout.mirrorOf(root)]; folders.length > 0;)
    folders = (await limit.map(folders, count)).flat();
  const seconds = [...bySecond.values()].sort((a, b) => compareNs(a.firstNs, b.firstNs));
  for (let pauseNs = NS_PER_SECOND; ; pauseNs *= 2n) {
    const bursts = withoutPauses(seconds, pauseNs);
    if (bursts.length <= MOST_BURSTS) return bursts;
  }
}

function withoutPauses(sorted: readonly Burst[], pauseNs: bigint): Burst[] {
  const bursts: Burst[] = [];
  for (const burst of sorted) {
    const last = bursts.at(-1);
    // A steady trickle must not become one burst that hides the damage.
    const isJoined = last && burst.firstNs - last.lastNs < pauseNs && burst.lastNs - last.firstNs < 10n * pauseNs;
    bursts.push(isJoined ? joined(burst, bursts.pop()) : burst);
  }
  return bursts;
}

function joined(a: Burst, b: Burst | undefined): Burst {
  if (!b) return a;
  return {
    firstNs: earlier(a.firstNs, b.firstNs),
    lastNs: later(a.lastNs, b.lastNs),
    deleted: a.deleted + b.deleted,
    overwritten: a.overwritten + b.overwritten,
    renamed: a.renamed + b.renamed,
  };
}
