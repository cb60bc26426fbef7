// A kept version is an ordinary file with two more extended attributes. It lists only the chunks that the target
// dropped when it was replaced. The other chunks are borrowed from a later version, or from the live file.
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { NO_BYTES } from '../seaweed/wire.js';
import { Entry, type FileChunk, FuseAttributes } from '../seaweed/generated/filer.js';
import { decodeJson, encodeJson } from '../support/json.js';
import { compareNs } from '../support/time.js';
import { isNoteName } from './layout.js';

const FACTS_KEY = 'x-seaweedfs-weedsync-kept';
const ENTRY_KEY = 'x-seaweedfs-weedsync-kept-entry';
const PERMISSIONS = 0o777;

/** What ended a version. With 'absent' the path had nothing, and a 'noted' folder may have outlived the note. */
export type Fate = 'overwritten' | 'deleted' | 'renamed' | 'absent' | 'noted';

export interface Facts {
  /** The path's last name. */
  readonly name: string;
  /** The version was current from this position, and no longer at `untilNs`. */
  readonly sinceNs: bigint;
  readonly untilNs: bigint;
  /** By the clock of the machine that kept the version. */
  readonly keptAtNs: bigint;
  readonly fate: Fate;
  /** The path on the target that the file was renamed to. */
  readonly movedTo?: string;
}

export interface KeptVersion extends Facts {
  /** The entry as the target had it, without manifests. */
  readonly entry: Entry;
  /** The file in the backup folder, and its path. */
  readonly stored: Entry;
  readonly path: string;
}

export function annotationsOf(entry: Entry, facts: Facts): Entry['extended'] {
  const rest = Entry.encode({ ...entry, name: '', content: NO_BYTES, extended: new Map() });
  return new Map(entry.extended).set(FACTS_KEY, encodeJson(facts)).set(ENTRY_KEY, rest);
}

/** A plain file, which neither expires nor shares anything, whatever the entry was. */
export function storedFormOf(entry: Entry, facts: Facts, name: string, chunks: FileChunk[]): Entry {
  const attributes = entry.attributes ?? FuseAttributes.create();
  const fileMode = entry.isDirectory ? attributes.fileMode & PERMISSIONS : attributes.fileMode;
  return Entry.create({
    name,
    chunks,
    content: entry.content,
    attributes: { ...attributes, fileMode, ttlSec: 0, inode: 0n },
    extended: annotationsOf(entry, facts),
  });
}

/** Undefined for a file that is no kept version. */
export function factsOf({ isDirectory, extended }: Entry): Facts | undefined {
  const bytes = isDirectory ? undefined : extended.get(FACTS_KEY);
  const facts = bytes && (decodeJson(bytes) as Partial<Facts> | undefined);
  const isValid =
    typeof facts?.name === 'string' &&
    [facts.sinceNs, facts.untilNs, facts.keptAtNs].every((time) => typeof time === 'bigint');
  return isValid && extended.has(ENTRY_KEY) ? (facts as Facts) : undefined;
}

export function keptVersionOf(path: string, stored: Entry): KeptVersion | undefined {
  const facts = factsOf(stored);
  if (!facts) return undefined;
  const rest = Entry.decode(stored.extended.get(ENTRY_KEY) as Uint8Array);
  const entry = withoutAnnotations({ ...rest, name: facts.name, content: stored.content, extended: stored.extended });
  return { ...facts, entry, stored, path };
}

/** A live file has the annotations for a moment before it is moved to the backup folder. */
export function withoutAnnotations(entry: Entry): Entry {
  if (!entry.extended.has(FACTS_KEY)) return entry;
  const extended = [...entry.extended].filter(([name]) => name !== FACTS_KEY && name !== ENTRY_KEY);
  return { ...entry, extended: new Map(extended) };
}

/** Which of one path's versions was current at that time. Where their spans overlap, the first to end counts. */
export function currentAt<T extends Facts & { readonly path: string }>(
  versions: readonly T[],
  timeNs: bigint,
): T | undefined {
  const current = versions.filter((version) => wasCurrentAt(version, timeNs));
  current.sort((a, b) => compareNs(a.untilNs, b.untilNs));
  const present = current.find(({ fate }) => fate !== 'absent');
  const absent = current.find(({ fate }) => fate === 'absent');
  if (!present || !absent) return present ?? absent;
  // An absence has no known start. It only dates the folder that a filer then made, which has no stamp.
  const isEarlier = absent.untilNs <= present.untilNs || absent.keptAtNs < present.keptAtNs;
  return present.sinceNs === 0n && isNoteName(present.path) && isEarlier ? absent : present;
}

export function wasCurrentAt({ sinceNs, untilNs }: Facts, timeNs: bigint): boolean {
  return sinceNs <= timeNs && timeNs < untilNs;
}

/** Each of the entry's chunks that was kept with the version, paired with the stored chunk that has the bytes. */
export function ownChunksOf(entry: Entry, stored: readonly FileChunk[]): [original: FileChunk, copy: FileChunk][] {
  // No visible chunk hides another, so offset and size identify a chunk.
  const placeOf = ({ offset, size }: FileChunk): string => `${offset} ${size}`;
  const copies = new Map(stored.map((chunk) => [placeOf(chunk), chunk]));
  return entry.chunks.flatMap((chunk) => {
    const copy = copies.get(placeOf(chunk));
    return copy ? [[chunk, copy] as [FileChunk, FileChunk]] : [];
  });
}

/** Chunks that share an identity have the same bytes. A replay copies a source's chunk again, under another id. */
export function identitiesOf(chunk: FileChunk): string[] {
  const id = fileIdOf(chunk);
  // Only a chunk's id has a comma. Other values of `source_file_id` stand for more than one chunk.
  if (!chunk.sourceFileId.includes(',')) return [id];
  return [id, `from ${chunk.sourceFileId} ${Buffer.from(chunk.sseMetadata).toString('latin1')}`];
}
