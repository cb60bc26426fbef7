// A job with --backup-dir stamps each entry that it writes with the log position from which the entry is current. That
// tells a restore what was made later. Comparisons ignore the stamp, and a further job does not copy it.
//
// The stamp reads `POSITION`. All names of a hard link share one entry, so there `HASH:POSITION` follows for each name.
import { createHash } from 'node:crypto';
import { isLinked, SINCE_KEY } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';

export function unstamped(entry: Entry): Entry {
  if (!entry.extended.has(SINCE_KEY)) return entry;
  return { ...entry, extended: new Map([...entry.extended].filter(([name]) => name !== SINCE_KEY)) };
}

export function withStampOf(entry: Entry, other: Entry): Entry {
  return other.extended.has(SINCE_KEY) ? withWords(entry, wordsOf(other)) : entry;
}

/** Since when the entry has had this content, under any name. 0 if nothing says. */
export function contentSinceNs(entry: Entry): bigint {
  return positionIn(wordsOf(entry)[0]);
}

export function sinceNsAt(path: string, entry: Entry): bigint {
  if (!isLinked(entry)) return contentSinceNs(entry);
  const prefix = prefixOf(path);
  return positionIn(
    wordsOf(entry)
      .find((word) => word.startsWith(prefix))
      ?.slice(prefix.length),
  );
}

/** For new content. `link` is the record that the entry's other names share. */
export function stamped(path: string, entry: Entry, sinceNs: bigint, link?: Entry): Entry {
  const others = link ? wordsOf(link).slice(1) : [];
  return withWords(entry, [String(sinceNs), ...(isLinked(entry) ? naming(others, [path], sinceNs) : [])]);
}

/** For the same content, which is about to move between these paths. */
export function stampedForMove(paths: readonly string[], entry: Entry, sinceNs: bigint): Entry {
  if (!isLinked(entry)) return withWords(entry, [String(sinceNs)]);
  const [content = '0', ...names] = wordsOf(entry);
  return withWords(entry, [content, ...naming(names, paths, sinceNs)]);
}

function naming(words: readonly string[], paths: readonly string[], sinceNs: bigint): string[] {
  const prefixes = paths.map(prefixOf);
  const others = words.filter((word) => !prefixes.some((prefix) => word.startsWith(prefix)));
  return [...others, ...prefixes.map((prefix) => `${prefix}${sinceNs}`)];
}

function prefixOf(path: string): string {
  return `${createHash('sha256').update(path).digest('hex').slice(0, 16)}:`;
}

function wordsOf({ extended }: Entry): string[] {
  const value = extended.get(SINCE_KEY);
  return value ? Buffer.from(value).toString('latin1').split(' ') : [];
}

function withWords(entry: Entry, words: readonly string[]): Entry {
  return { ...entry, extended: new Map(entry.extended).set(SINCE_KEY, Buffer.from(words.join(' '), 'latin1')) };
}

function positionIn(word = ''): bigint {
  return /^\d+$/.test(word) ? BigInt(word) : 0n;
}
