// Restores a client's change that a re-wrap overwrote, by a three-way merge. No I/O.
import { isDeepStrictEqual } from 'node:util';
import { parseEnvelope } from '../../encryption/envelopes.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import type { Entry, FuseAttributes } from '../../seaweed/generated/filer.js';
import { toHex } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';

export interface Overwrite {
  /** The entry as the re-wrap read it. */
  readonly base: Entry;
  /** The entry as a client had changed it by then. Undefined if the client had removed it. */
  readonly lost: Entry | undefined;
}

/** The S3 API replaces each of these sets as a whole, and the filer's own API adds to it. */
const SETS = [/^X-Amz-Tagging-/i, /^X-Amz-Meta-/i];
const ENTRY_FIELDS = ['hardLinkId', 'hardLinkCounter', 'remoteEntry', 'quota', 'wormEnforcedAtTsNs'] as const;

/** Changes made after the re-wrap win over the lost one. Returns `current` itself if nothing needs restoring. */
export function restored(current: Entry, { base, lost }: Overwrite): Entry {
  if (!isSameObject(current, base)) return current;
  if (!lost)
    throw new UnresolvedError(
      'lost',
      'it was removed at the moment of its re-wrap, which brought its entry back: remove it again',
    );
  if (!isSameObject(lost, base)) return lost;
  const pick = <T>(was: T, theirs: T, now: T): T => (same(theirs, was) || !same(now, was) ? now : theirs);

  const extended = new Map(current.extended);
  for (const name of new Set([...base.extended.keys(), ...lost.extended.keys()])) {
    const [was, theirs, now] = [base, lost, current].map((entry) => entry.extended.get(name));
    if (was && parseEnvelope(name, was)) continue;
    const value = pick(was, theirs, now);
    if (value === now) continue;
    const set = SETS.find((pattern) => pattern.test(name));
    if (set && !same(membersOf(set, current), membersOf(set, base))) {
      throw new UnresolvedError(
        'lost',
        `its re-wrap undid a change of ${name}, and its like have changed since: set them again`,
      );
    }
    if (value) extended.set(name, value);
    else extended.delete(name);
  }
  const entry: Entry = { ...current, extended };
  for (const field of ENTRY_FIELDS) Object.assign(entry, { [field]: pick(base[field], lost[field], current[field]) });
  const [was, theirs, now] = [base.attributes, lost.attributes, current.attributes];
  if (was && theirs && now) {
    const fields = Object.keys(now) as (keyof FuseAttributes)[];
    entry.attributes = {
      ...now,
      ...Object.fromEntries(fields.map((key) => [key, pick(was[key], theirs[key], now[key])])),
    };
  }
  // The re-wrap has freed any manifest, so a list with one cannot come back.
  const isFlat = [base, lost].every(({ chunks }) => !chunks.some(({ isChunkManifest }) => isChunkManifest));
  const [oldIds, theirIds, ownIds] = [base, lost, current].map(({ chunks }) => chunks.map(fileIdOf));
  if (isFlat && pick(oldIds, theirIds, ownIds) !== ownIds) entry.chunks = lost.chunks;
  entry.content = pick(base.content, lost.content, current.content);
  return isDeepStrictEqual(entry, { ...current }) ? current : entry;
}

/** Each upload of an object has its own data key, whose id and IV a re-wrap keeps. */
function isSameObject(a: Entry, b: Entry): boolean {
  const keysOf = ({ extended, chunks }: Entry): unknown[] => {
    const own = [...extended].sort().flatMap(([name, value]) => parseEnvelope(name, value)?.otherFields ?? []);
    return own.length > 0 ? own : [chunks[0] && parseEnvelope(undefined, chunks[0].sseMetadata)?.otherFields];
  };
  return isDeepStrictEqual(keysOf(a), keysOf(b));
}

function membersOf(set: RegExp, { extended }: Entry): string[] {
  return [...extended].flatMap(([name, value]) => (set.test(name) ? `${name}=${toHex(value)}` : [])).sort();
}

function same(a: unknown, b: unknown): boolean {
  return a instanceof Uint8Array && b instanceof Uint8Array ? Buffer.compare(a, b) === 0 : isDeepStrictEqual(a, b);
}
