import { resolveUnder } from '../support/paths.js';
import { pause } from '../support/waiting.js';
import { sameChunkIds } from './chunks/layout.js';
import type { Cluster } from './cluster.js';
import { changedAtNs } from './entry.js';
import type { Entry } from './generated/filer.js';

/** Filers with stores of their own pass changes to one another within moments. */
const SETTLE_PAUSES_MS = [50, 200, 750, 2000];

/**
 * The entry that the source has at a path now. If its stores keep disagreeing, the newest entry wins, also over an
 * absence. `late` is the entry of an overtaken event, and loses against another entry with the same time.
 */
export async function presentEntry(source: Cluster, relativePath: string, late?: Entry): Promise<Entry | undefined> {
  const path = resolveUnder(source.root, relativePath);
  if (source.stores.length === 1) return source.lookup(path);
  for (let round = 0; ; round++) {
    const answers = await askEveryStore(source, path);
    if (answers.every((answer) => sameVersion(answer, answers[0]))) return answers[0];
    const pauseMs = SETTLE_PAUSES_MS[round];
    const entries = answers.filter((answer) => answer !== undefined);
    // Each filer makes a missing parent by itself, so a folder's times may differ for good.
    if (pauseMs === undefined || answers.every((answer) => sameFolderButForTimes(answer, answers[0]))) {
      const isNewer = (b: Entry, a: Entry): boolean =>
        changedAtNs(b) === changedAtNs(a) ? sameVersion(a, late) : changedAtNs(b) > changedAtNs(a);
      return entries.reduce((a, b) => (isNewer(b, a) ? b : a));
    }
    await pause(pauseMs);
  }
}

/** Whether two lookups of a path on one cluster found it unchanged. */
export function sameVersion(a: Entry | undefined, b: Entry | undefined): boolean {
  if (!a || !b) return a === b;
  return a.isDirectory === b.isDirectory && sameChunkIds(a.chunks, b.chunks) && fingerprint(a) === fingerprint(b);
}

function sameFolderButForTimes(a: Entry | undefined, b: Entry | undefined): boolean {
  const timeless = (entry: Entry): Entry => ({
    ...entry,
    attributes: entry.attributes && { ...entry.attributes, mtime: 0, mtimeNs: 0 },
  });
  return a?.isDirectory === true && b !== undefined && sameVersion(timeless(a), timeless(b));
}

function fingerprint({ attributes: a, content, extended, hardLinkId, quota }: Entry): string {
  const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString('latin1');
  const pairs = [...extended].map(([name, value]) => `${name}=${text(value)}`).sort();
  const attributes = a && [a.fileSize, a.mtime, a.mtimeNs, a.fileMode, a.uid, a.gid, a.mime, a.ttlSec, a.symlinkTarget];
  return [attributes, text(content), text(hardLinkId), quota, ...pairs].join('\n');
}

/** A store that is down does not stop the others. */
async function askEveryStore(source: Cluster, path: string): Promise<(Entry | undefined)[]> {
  const outcomes = await Promise.allSettled(source.stores.map((store) => source.lookup(path, store)));
  const answers = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  if (answers.length === 0) throw (outcomes[0] as PromiseRejectedResult).reason;
  return answers;
}
