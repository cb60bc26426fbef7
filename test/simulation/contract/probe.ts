// Drives a cluster, real or modelled, through nothing but the transport.
import { gunzipSync } from 'node:zlib';
import { expect, vi } from 'vitest';
import type { ServerAddress } from '../../../src/seaweed/endpoint.js';
import {
  AssignVolumeRequest,
  Entry,
  FileChunk,
  FuseAttributes,
  LogEntry,
  SubscribeMetadataRequest,
  SubscribeMetadataResponse,
} from '../../../src/seaweed/generated/filer.js';
import type { DownloadHead, Filer, Transport } from '../../../src/seaweed/transport.js';
import { joinPath } from '../../../src/support/paths.js';
import { idOf } from '../model/chunks.js';
import { DIRECTORY_BIT } from '../model/mutations.js';
import { creation } from '../model/requests.js';

/** A cluster under test, with the two things that no request can ask of it. */
export interface Subject {
  readonly transport: Transport;
  readonly filers: readonly ServerAddress[];
  flush(filer: number): Promise<unknown> | unknown;
  vacuum(): Promise<unknown> | unknown;
  stop(): Promise<unknown> | unknown;
}

export function eventually(look: () => Promise<unknown>, expected: unknown) {
  return vi.waitFor(async () => expect(await look()).toEqual(expected), { timeout: 60_000, interval: 100 });
}

export function file(fields: Partial<Entry> = {}, attributes: Partial<FuseAttributes> = {}): Entry {
  const defaults = { fileMode: 0o644, mtime: 1000, crtime: 1000 };
  return Entry.create({ attributes: FuseAttributes.create({ ...defaults, ...attributes }), ...fields });
}

export const folder = () => file({ isDirectory: true }, { fileMode: DIRECTORY_BIT + 0o755 });

let lastClientId = 0;

export class Probe {
  readonly filer: Filer;

  constructor(
    readonly subject: Subject,
    filerIndex = 0,
  ) {
    this.filer = subject.transport.filer(subject.filers[filerIndex]);
  }

  async succeed(...mutations) {
    for (const mutation of mutations) expect(await this.filer.mutate(mutation)).toBe('');
  }

  async assign(path: string, count = 1) {
    let assignment;
    // A new collection's volumes take a moment to grow.
    const request = async () =>
      (assignment = await this.filer.assign(AssignVolumeRequest.create({ path, count }))).error;
    await eventually(request, '');
    return assignment;
  }

  upload(assignment, bytes: Buffer, fields = {}) {
    const { fileId, location, auth } = assignment;
    const request = { fileId, server: location.url, filer: this.filer.address, assignedToken: auth, pieces: [bytes] };
    return this.subject.transport.upload({ ...request, gzipped: false, md5: '', fsync: false, ...fields });
  }

  async chunk(content: string | Buffer, fields: Partial<FileChunk> = {}, path = '/chunk') {
    const assignment = await this.assign(path);
    await this.upload(assignment, Buffer.from(content));
    return FileChunk.create({ fileId: assignment.fileId, size: content.length, modifiedTsNs: 1n, ...fields });
  }

  async write(path: string, text = 'data') {
    const chunk = await this.chunk(text, {}, path);
    await this.succeed(creation(path, file({ chunks: [chunk] })));
    return chunk;
  }

  async download(fileId: string, fields = {}) {
    const [server] = await this.filer.locateVolume(fileId.split(',')[0]);
    const pieces: Buffer[] = [];
    let head!: DownloadHead;
    await this.subject.transport.download({
      ...{ fileId, server, filer: this.filer.address, expectedBytes: 100, offset: 0, readDeleted: false, ...fields },
      onStart: (given) => (head = given),
      onData: (piece) => pieces.push(piece),
    });
    return { ...head, body: Buffer.concat(pieces) };
  }

  /** 'there', or the fault that a read meets. */
  state(chunk: { fileId: string }, fields = {}) {
    return this.download(chunk.fileId, fields).then(
      () => 'there',
      (error) => error.fault,
    );
  }

  async expectFreed(chunk: FileChunk) {
    await eventually(() => this.state(chunk), 'gone');
  }

  /** A filer frees chunks in the background and in order, so one freed later shows that these were spared. */
  async expectKept(...chunks: FileChunk[]) {
    const path = `/decoys/${++lastClientId}`;
    const decoy = await this.write(path);
    await this.succeed(creation(path, file()));
    await this.expectFreed(decoy);
    for (const chunk of chunks) expect(await this.state(chunk)).toBe('there');
  }

  /** The messages of a stream, with batches undone. It is bounded by the filer's "now" unless told otherwise. */
  async *stream(fields: Partial<SubscribeMetadataRequest>, kind: 'local' | 'aggregated' = 'local') {
    const identity = { clientName: 'contract', clientId: ++lastClientId, clientEpoch: 1 };
    const range = { untilNs: await this.filer.nowNs(), clientSupportsBatching: true };
    const request = SubscribeMetadataRequest.create({ ...identity, ...range, ...fields });
    const reading = new AbortController();
    try {
      for await (const bytes of this.filer.subscribe(kind, request, reading.signal)) {
        const message = SubscribeMetadataResponse.decode(bytes);
        yield* [message, ...message.events];
      }
    } finally {
      reading.abort();
    }
  }

  async messages(fields: Partial<SubscribeMetadataRequest>) {
    const messages: SubscribeMetadataResponse[] = [];
    for await (const message of this.stream(fields)) messages.push(message);
    return messages;
  }

  /** What the log gains below `pathPrefix` while `change` runs. */
  async logged(pathPrefix: string, change: () => Promise<unknown>) {
    const sinceNs = await this.filer.nowNs();
    await change();
    return (await this.messages({ pathPrefix, sinceNs })).filter(isEvent);
  }

  /** The events in the log files that the messages refer to. */
  async referredEvents(messages: SubscribeMetadataResponse[]) {
    const events: SubscribeMetadataResponse[] = [];
    for (const reference of messages.flatMap((message) => message.logFileRefs)) {
      const parts = await Promise.all(reference.chunks.map((chunk) => this.download(idOf(chunk))));
      const bytes = Buffer.concat(parts.map(({ gzipped, body }) => (gzipped ? gunzipSync(body) : body)));
      for (let at = 0, end; at + 4 <= bytes.length; at = end) {
        end = at + 4 + bytes.readUInt32BE(at);
        // A large flush is appended chunk by chunk, so the last record may be unfinished.
        if (end > bytes.length) break;
        events.push(SubscribeMetadataResponse.decode(LogEntry.decode(bytes.subarray(at + 4, end)).data));
      }
    }
    return events;
  }
}

export function isEvent({ eventNotification }: SubscribeMetadataResponse): boolean {
  return Boolean(eventNotification?.oldEntry ?? eventNotification?.newEntry);
}

/** Such as `rename /a /b`. */
export function lineOf({ directory, eventNotification }: SubscribeMetadataResponse): string {
  const { oldEntry, newEntry, newParentPath } = eventNotification!;
  const from = oldEntry && joinPath(directory, oldEntry.name);
  const to = newEntry && joinPath(newParentPath, newEntry.name);
  return !from ? `create ${to}` : !to ? `delete ${from}` : from === to ? `update ${to}` : `rename ${from} ${to}`;
}
