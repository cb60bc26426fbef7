// The flushed log: ordinary entries, one for each minute and filer process, that are written without an event.
import {
  Entry,
  type FileChunk,
  FuseAttributes,
  LogEntry,
  LogFileChunkRef,
  SubscribeMetadataResponse,
} from '../../../src/seaweed/generated/filer.js';
import { nameOf, parentOf } from '../../../src/support/paths.js';
import { endOf, idOf } from './chunks.js';
import type { ModelFiler } from './filer.js';
import { DIRECTORY_BIT } from './mutations.js';

export const LOG_FOLDER = '/topics/.system/log';
export const MINUTE_NS = 60_000_000_000n;

export interface LoggedEvent {
  readonly tsNs: bigint;
  readonly message: SubscribeMetadataResponse;
  /** The old path and the new one, as far as the event has them. */
  readonly paths: readonly string[];
}

export interface LogFile {
  readonly path: string;
  readonly reference: LogFileChunkRef;
}

export function encodeRecord(message: SubscribeMetadataResponse): Buffer {
  const record = LogEntry.encode(
    LogEntry.create({ tsNs: message.tsNs, data: SubscribeMetadataResponse.encode(message) }),
  );
  const size = Buffer.alloc(4);
  size.writeUInt32BE(record.length);
  return Buffer.concat([size, record]);
}

/** The file is named after the first event's minute, so it can hold events of the next. */
export function appendToLog({ store, cluster, id }: ModelFiler, events: LoggedEvent[]): void {
  const time = new Date(Number(events[0].tsNs / 1_000_000n));
  const [day, hour, minute] = time.toISOString().split(/[T:]/);
  const path = `${LOG_FOLDER}/${day}/${hour}-${minute}.${id}`;
  const nowNs = cluster.nowNs();
  const [crtime, crtimeNs] = [Number(nowNs / 1_000_000_000n), Number(nowNs % 1_000_000_000n)];
  const make = (at: string, fileMode: number) =>
    store.find(at) ??
    Entry.create({
      name: nameOf(at),
      isDirectory: at !== path,
      attributes: FuseAttributes.create({ fileMode, mtime: crtime, crtime, crtimeNs }),
    });
  for (let at = parentOf(path); at !== '/'; at = parentOf(at)) store.put(at, make(at, DIRECTORY_BIT + 0o755));

  const file = make(path, 0o644);
  const chunks = [...file.chunks];
  const records = events.map((event) => encodeRecord(event.message));
  const { recordsPerLogChunk = Infinity, gzipsLog = false } = cluster.layout;
  while (records.length > 0) {
    const fields = { offset: endOf(chunks), modifiedTsNs: cluster.nowNs(), isCompressed: gzipsLog };
    chunks.push(cluster.volumes.write('', Buffer.concat(records.splice(0, recordsPerLogChunk)), fields));
  }
  store.put(path, { ...file, chunks, attributes: { ...file.attributes!, fileSize: endOf(chunks) } });
  cluster.flushedEvents.set(path, [...(cluster.flushedEvents.get(path) ?? []), ...events]);
}

/** The files in a filer's store, oldest first. */
export function logFiles({ store }: ModelFiler): LogFile[] {
  return [...store.tree(LOG_FOLDER)]
    .filter(([, entry]) => !entry.isDirectory)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([path, { chunks }]) => {
      const [, day, hour, minute, filerId] = /([\d-]+)\/(\d\d)-(\d\d)\.(\w+)$/.exec(path)!;
      const fileTsNs = BigInt(Date.parse(`${day}T${hour}:${minute}Z`)) * 1_000_000n;
      return { path, reference: LogFileChunkRef.create({ chunks, fileTsNs, filerId }) };
    });
}

/** Removes the files of minutes before `beforeNs`, and gives their events. */
export function purgeLog(filer: ModelFiler, beforeNs: bigint): LoggedEvent[] {
  return logFiles(filer)
    .filter(({ reference }) => reference.fileTsNs < beforeNs)
    .flatMap(({ path, reference }) => {
      filer.store.remove(path);
      for (const chunk of reference.chunks) filer.cluster.volumes.free(idOf(chunk));
      return filer.cluster.flushedEvents.get(path)!;
    });
}

export function rebased(chunks: FileChunk[]): FileChunk[] {
  return chunks.map((chunk) => ({ ...chunk, offset: chunk.offset - chunks[0].offset }));
}
