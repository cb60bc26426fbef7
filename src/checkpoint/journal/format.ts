// Format 1 of one writing of the journal, which later releases must open: the length of a JSON text as four bytes, that
// text, and then the entries that it lists, as protobuf, in its order. No I/O.
import type { LoggedRemoval } from '../../plan/change.js';
import { type UnresolvedKind, UsageError } from '../../support/errors.js';
import type { LaneMark } from './journal-record.js';

const VERSION = 1;
const LENGTH_BYTES = 4;

/** What a batch does to one path, which is relative to both roots. */
export interface JournalItem {
  readonly path: string;
  readonly isDirectory: boolean;
  /** As the target is to store it. Unset if the path is to have nothing, or has failed. */
  readonly entry?: Uint8Array | undefined;
  /** Why the path is to have nothing. */
  readonly removal?: LoggedRemoval['how'] | undefined;
  /** The entry that the path has so far names data that is not its own to free. */
  readonly keepsData?: boolean | undefined;
  /** All of the entry's chunks were uploaded for it, so they may be freed if it is never committed. */
  readonly hasOwnData?: boolean | undefined;
  /** The path stays as it is, and is unresolved. So does `oldName`, from which it was renamed. */
  readonly failure?: { readonly kind: UnresolvedKind; readonly message: string; readonly oldName?: string } | undefined;
  readonly timeNs: bigint;
  readonly signatures: readonly number[];
}

export interface JournalBatch extends LaneMark {
  readonly items: readonly JournalItem[];
}

/** Chunks that no entry names yet. */
export interface StagedList {
  /** On the target: the file that they were copied for. */
  readonly path: string;
  /** An entry in the target's form that has just these chunks, so that --encrypt hides their keys as a file's. */
  readonly entry: Uint8Array;
}

export interface Writing {
  /** The batches are numbered from here. */
  readonly firstBatch: number;
  readonly batches: readonly JournalBatch[];
  readonly staged: readonly StagedList[];
  /** The ids of chunks that were listed as staged, and that an entry may name from now on. */
  readonly struck: readonly string[];
}

/** In the text, an entry is its length and a time is a string. */
type AsText<T> = {
  readonly [K in keyof T]: T[K] extends bigint
    ? string
    : K extends 'entry'
      ? number | undefined
      : K extends 'batches' | 'items' | 'staged'
        ? T[K] extends readonly (infer Element)[]
          ? readonly AsText<Element>[]
          : never
        : T[K];
};

export function encodeWriting({ firstBatch, batches, staged, struck }: Writing): Buffer {
  const entries: Uint8Array[] = [];
  const keep = (entry: Uint8Array | undefined): number | undefined => {
    if (entry) entries.push(entry);
    return entry?.length;
  };
  const writing: AsText<Writing> = {
    firstBatch,
    batches: batches.map(({ lane, journalledNs, aheadNs, items }) => ({
      lane,
      journalledNs: String(journalledNs),
      aheadNs: String(aheadNs),
      items: items.map((item) => ({ ...item, entry: keep(item.entry), timeNs: String(item.timeNs) })),
    })),
    staged: staged.map(({ path, entry }) => ({ path, entry: keep(entry) })),
    struck,
  };
  const text = Buffer.from(JSON.stringify({ version: VERSION, ...writing }));
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32BE(text.length);
  return Buffer.concat([length, text, ...entries]);
}

/** Undefined if the bytes are damaged. */
export function decodeWriting(bytes: Buffer): Writing | undefined {
  let offset = 0;
  const take = (length: number): Buffer => bytes.subarray(offset, (offset += length));
  try {
    const writing = JSON.parse(take(take(LENGTH_BYTES).readUInt32BE()).toString()) as AsText<Writing> & {
      version: number;
    };
    if (writing.version > VERSION) {
      throw new UsageError(
        `this job's journal has format ${writing.version}, and this weedsync reads up to format ${VERSION}: upgrade weedsync`,
      );
    }
    const batches = writing.batches.map(({ lane, journalledNs, aheadNs, items }) => ({
      lane,
      journalledNs: BigInt(journalledNs),
      aheadNs: BigInt(aheadNs),
      items: items.map(({ entry, timeNs, ...item }) => ({
        ...item,
        entry: entry === undefined ? undefined : take(entry),
        timeNs: BigInt(timeNs),
      })),
    }));
    const staged = writing.staged.map(({ path, entry = 0 }) => ({ path, entry: take(entry) }));
    return offset === bytes.length
      ? { firstBatch: writing.firstBatch, batches, staged, struck: writing.struck }
      : undefined;
  } catch (error) {
    if (error instanceof UsageError) throw error;
    return undefined;
  }
}
