// Finds out which of the entries that only the target has are copies of what the source deleted.
import pLimit from 'p-limit';
import { type Extra, ProvenanceJudge } from '../compare/provenance.js';
import { lookUpPair, type PathPair } from '../compare/path-pair.js';
import { isEncrypted } from '../encryption/replica/outer-entry.js';
import { foldersAbove, type MissedDelete } from '../plan/follow-ups.js';
import { changedAtNs } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { resolveUnder } from '../support/paths.js';
import type { Pair } from './pair.js';

const LOOKUPS_AT_ONCE = 512;

export interface Judged {
  readonly missed: MissedDelete[];
  /** How many are the target's own. */
  readonly own: number;
}

/** A folder must come after its contents. */
export async function judgeExtras(judge: ProvenanceJudge, extras: readonly Extra[]): Promise<Judged> {
  // Only replication writes an encrypted entry, and its chunks do not name their originals.
  const verdicts = await judge.judge(
    extras.map((extra) => (isEncrypted(extra.target) ? { ...extra, known: 'copy' } : extra)),
  );
  const missed = extras.flatMap(({ path, target }, index): MissedDelete | [] =>
    verdicts[index] === 'own'
      ? []
      : {
          reason: 'missed delete',
          path,
          isDirectory: target.isDirectory,
          isCopy: verdicts[index] === 'copy',
          changedAtNs: changedAtNs(target),
        },
  );
  return { missed, own: extras.length - missed.length };
}

export function lookUpBoth(pair: Pair, paths: readonly string[]): Promise<PathPair[]> {
  return pLimit(LOOKUPS_AT_ONCE).map(paths, (path) => lookUpPair(pair, path));
}

export async function lookUpExtras(pair: Pair, paths: readonly string[]): Promise<Extra[]> {
  return (await lookUpBoth(pair, paths)).flatMap(({ path, source, target }) =>
    target && !source ? { path, target } : [],
  );
}

/** The missed deletes that remain, each folder after its contents, with the target's entries. Writes nothing. */
export async function recheckMissedDeletes(
  pair: Pair,
  listed: readonly MissedDelete[],
  /** Folders in which another follow-up may yet be removed. */
  unsettled: ReadonlySet<string>,
  /** Ask the target's log again about entries that are not known to be copies. */
  asksAgain = false,
): Promise<Map<MissedDelete, Entry>> {
  const { target, retrier } = pair;
  const { encryptor } = pair.form;
  const earlier = new Map(listed.map((item) => [item.path, item]));
  const found = await lookUpExtras(
    pair,
    [...earlier.keys()].sort((a, b) => b.length - a.length),
  );
  const extras = found.map((extra): Extra => {
    const { isCopy, changedAtNs: wasNs } = earlier.get(extra.path) as MissedDelete;
    const isKnown = changedAtNs(extra.target) === wasNs && (isCopy || !asksAgain);
    return isKnown ? { ...extra, known: isCopy ? 'copy' : 'unknown' } : extra;
  });
  const open = async ({ path, target: entry }: Extra): Promise<[string, Entry]> => [
    path,
    encryptor ? await retrier.run(`opening ${path}`, () => encryptor.open(entry)) : entry,
  ];
  const entries = new Map(await pLimit(LOOKUPS_AT_ONCE).map(found, open));
  const { missed } = await judgeExtras(new ProvenanceJudge(pair), extras);
  // A folder can go only if it is empty, or if what is in it may go. Otherwise it stays, like one that the log removes.
  const aboveFiles = foldersAbove(missed.filter(({ isDirectory }) => !isDirectory));
  const mayGo = await pLimit(LOOKUPS_AT_ONCE).map(missed, async ({ path, isDirectory }) => {
    if (!isDirectory || aboveFiles.has(path) || unsettled.has(path)) return true;
    const { entries: page } = await retrier.run(`listing ${path}`, () =>
      target.ask((filer) => filer.list(resolveUnder(target.root, path), '', 1)),
    );
    return page.length === 0;
  });
  const above = foldersAbove(missed.filter((_, index) => mayGo[index]));
  const standing = missed.filter(({ path }, index) => mayGo[index] || above.has(path));
  return new Map(standing.map((item) => [item, entries.get(item.path) as Entry]));
}
