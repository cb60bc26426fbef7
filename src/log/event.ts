// Reads just enough of an event to route and fold it. The entry stays encoded until the event is applied.
import { Entry } from '../seaweed/generated/filer.js';
import {
  aim,
  appended,
  asBuffer,
  NO_BYTES,
  skipDelimited,
  readBigint,
  readerOf,
  readNumber,
  readSmall,
  skipField,
} from '../seaweed/wire.js';
import { toHex } from '../support/bytes.js';
import { stableHash } from '../support/hash.js';
import { joinPath } from '../support/paths.js';
import { type EntryOutline, outlineOf } from './entry-outline.js';
import { RecentText } from './recent-text.js';

export interface EntrySketch {
  readonly path: string;
  readonly isDirectory: boolean;
  /** The hard link's id in hex, or ''. */
  readonly linkId: string;
  readonly size: number;
  /** The encoded Entry, pointing into the scanned buffer. After `detach`, the old entry of an update is empty. */
  readonly bytes: Uint8Array;
}

/** Creates its view of the bytes lazily, so that an unwanted event never pays for one. */
class ScannedEntry implements EntrySketch {
  constructor(
    readonly path: string,
    readonly isDirectory: boolean,
    readonly linkId: string,
    readonly size: number,
    readonly buffer: Uint8Array,
    readonly start: number,
    readonly end: number,
  ) {}

  get bytes(): Uint8Array {
    return this.buffer.subarray(this.start, this.end);
  }
}

export interface LogEvent {
  readonly timeNs: bigint;
  /** Undefined for a create. */
  readonly before: EntrySketch | undefined;
  /** Undefined for a delete. */
  readonly after: EntrySketch | undefined;
  readonly signatures: readonly number[];
  readonly fromOtherCluster: boolean;
  /** False for a delete that keeps the data, as a filer's sweep of an empty folder does. */
  readonly deletesData: boolean;
  /** Set by `outlined`, in place of the entries' bytes. */
  readonly outline?: EntryOutline;
}

/** One SubscribeMetadataResponse. */
export interface ScannedMessage {
  readonly timeNs: bigint;
  /** A marker has an empty notification, and a heartbeat has none. */
  readonly kind: 'event' | 'marker' | 'heartbeat';
  readonly event: LogEvent | undefined;
  /** The further messages of a batch, encoded. */
  readonly batch: readonly Uint8Array[];
  /** Encoded LogFileChunkRefs. */
  readonly references: readonly Uint8Array[];
}

// Tags: the field's number times eight, plus its wire type.
export const RESPONSE = { directory: 10, notification: 18, time: 24, events: 34, references: 42 } as const;
export const NOTIFICATION = {
  old: 10,
  new: 18,
  deleteChunks: 24,
  newParent: 34,
  fromOther: 40,
  signature: 48,
  signatures: 50,
} as const;
const ENTRY = { name: 10, isDirectory: 16, attributes: 34, hardLinkId: 58 } as const;
const FILE_SIZE = 8;

const NONE: readonly never[] = [];
const reader = readerOf(NO_BYTES);
const [directories, newParents, names] = [new RecentText(), new RecentText(), new RecentText()];

export function scanMessage(encoded: Uint8Array, from = 0, to = encoded.length): ScannedMessage {
  const bytes = asBuffer(encoded);
  let batch: Uint8Array[] | undefined;
  let references: Uint8Array[] | undefined;
  let directory = '';
  let start = -1;
  let end = -1;
  let timeNs = 0n;
  for (aim(reader, bytes, from, to); reader.pos < reader.len;) {
    const tag = readSmall(reader);
    if (tag === RESPONSE.directory) directory = directories.read(reader);
    else if (tag === RESPONSE.notification) {
      start = skipDelimited(reader);
      end = reader.pos;
    } else if (tag === RESPONSE.time) timeNs = readBigint(reader, true);
    else if (tag === RESPONSE.events) (batch ??= []).push(reader.bytes());
    else if (tag === RESPONSE.references) (references ??= []).push(reader.bytes());
    else skipField(reader, tag);
  }
  const event = start < 0 ? undefined : scanNotification(bytes, start, end, directory, timeNs);
  const kind = event ? 'event' : start < 0 ? 'heartbeat' : 'marker';
  return { timeNs, kind, event, batch: batch ?? NONE, references: references ?? NONE };
}

/** Copies the entry that may be needed, so that keeping the event does not keep a whole log chunk in memory. */
export function detach(event: LogEvent, keepsOld = false): LogEvent {
  const { timeNs, before, after, signatures, fromOtherCluster, deletesData } = event;
  return {
    timeNs,
    before: before && withOwnBytes(before, after && !keepsOld ? NO_BYTES : before.bytes),
    after: after && withOwnBytes(after, after.bytes),
    signatures,
    fromOtherCluster,
    deletesData,
  };
}

/** Like `detach`, but keeps only an outline of the entry, which costs less than a copy. */
export function outlined(event: LogEvent): LogEvent {
  const { timeNs, before, after, signatures, fromOtherCluster, deletesData } = event;
  const subject = subjectOf(event);
  return {
    timeNs,
    before: before && withOwnBytes(before, NO_BYTES),
    after: after && withOwnBytes(after, NO_BYTES),
    signatures,
    fromOtherCluster,
    deletesData,
    outline:
      subject instanceof ScannedEntry
        ? outlineOf(subject.buffer, subject.start, subject.end)
        : outlineOf(subject.bytes),
  };
}

function withOwnBytes({ path, isDirectory, linkId, size }: EntrySketch, bytes: Uint8Array): EntrySketch {
  return { path, isDirectory, linkId, size, bytes: bytes === NO_BYTES ? bytes : Buffer.from(bytes) };
}

/** The new entry, or the old one of a delete. */
export function subjectOf(event: LogEvent): EntrySketch {
  return (event.after ?? event.before) as EntrySketch;
}

export function decodeEntry(sketch: EntrySketch): Entry {
  return Entry.decode(sketch.bytes);
}

function scanNotification(
  bytes: Buffer,
  start: number,
  end: number,
  directory: string,
  timeNs: bigint,
): LogEvent | undefined {
  let signatures: number[] = [];
  let oldAt = -1;
  let newAt = -1;
  let newParent = '';
  let fromOtherCluster = false;
  let deletesData = false;
  for (aim(reader, bytes, start, end); reader.pos < end;) {
    const tag = readSmall(reader);
    if (tag === NOTIFICATION.old) {
      oldAt = reader.pos;
      skipDelimited(reader);
    } else if (tag === NOTIFICATION.new) {
      newAt = reader.pos;
      skipDelimited(reader);
    } else if (tag === NOTIFICATION.newParent) newParent = newParents.read(reader);
    else if (tag === NOTIFICATION.deleteChunks) deletesData = reader.bool();
    else if (tag === NOTIFICATION.fromOther) fromOtherCluster = reader.bool();
    else if (tag === NOTIFICATION.signature) signatures = appended(signatures, reader.int32());
    else if (tag === NOTIFICATION.signatures) {
      for (const stop = readSmall(reader) + reader.pos; reader.pos < stop;)
        signatures = appended(signatures, reader.int32());
    } else skipField(reader, tag);
  }
  if (oldAt < 0 && newAt < 0) return undefined;
  return {
    timeNs,
    before: oldAt < 0 ? undefined : scanEntry(bytes, oldAt, directory),
    // Old servers leave the new parent out when it is the same.
    after: newAt < 0 ? undefined : scanEntry(bytes, newAt, newParent || directory),
    signatures,
    fromOtherCluster,
    deletesData,
  };
}

/** `at` is the offset of the entry's length prefix. */
function scanEntry(message: Buffer, at: number, directory: string): EntrySketch {
  const start = skipDelimited(aim(reader, message, at, message.length));
  let name = '';
  let isDirectory = false;
  let linkId = '';
  let size = 0;
  for (aim(reader, message, start, reader.pos); reader.pos < reader.len;) {
    const tag = readSmall(reader);
    if (tag === ENTRY.name) name = names.read(reader);
    else if (tag === ENTRY.isDirectory) isDirectory = reader.bool();
    else if (tag === ENTRY.hardLinkId) linkId = toHex(reader.bytes());
    else if (tag === ENTRY.attributes) {
      const end = readSmall(reader) + reader.pos;
      if (reader.pos < end && readSmall(reader) === FILE_SIZE) size = readNumber(reader);
      reader.pos = end;
    } else skipField(reader, tag);
  }
  const path = name === '' ? directory : joinPath(directory || '/', name);
  return new ScannedEntry(path, isDirectory, linkId, size, message, start, reader.len);
}

/** Identifies an event, so that a second delivery of it can be recognised. */
export function keyOf(event: LogEvent): string {
  return `${event.timeNs} ${stableHash(subjectOf(event).path)}`;
}
