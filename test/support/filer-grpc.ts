// A plain gRPC client for setting up and inspecting entries. It shares only the message codecs with the product.
import { posix } from 'node:path';
import { Client, credentials, type ChannelCredentials } from '@grpc/grpc-js';
import * as pb from '../../src/seaweed/generated/filer.js';
import type { Codec } from '../../src/seaweed/wire.js';

export { pb };

export type EntryFields = Partial<Omit<pb.Entry, 'attributes' | 'extended'>> & {
  attributes?: Partial<pb.FuseAttributes>;
  extended?: Map<string, Uint8Array> | Record<string, string | Uint8Array>;
};

export const DIRECTORY_MODE = 2 ** 31;
export const SYMLINK_MODE = 2 ** 27;

type Methods = typeof pb.SeaweedFiler;
type MessageOf<C> = C extends Codec<infer T> ? T : never;

export class FilerGrpc {
  readonly client: Client;

  constructor(address: string, channelCredentials: ChannelCredentials = credentials.createInsecure()) {
    this.client = new Client(address, channelCredentials, {
      'grpc.max_receive_message_length': -1,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 200,
      'grpc.enable_http_proxy': 0,
      'grpc.use_local_subchannel_pool': 1,
      // An IP address is not allowed as a TLS server name.
      'grpc.ssl_target_name_override': 'localhost',
    });
  }

  /** Any unary method of proto/filer.proto. */
  async call<Name extends keyof Methods>(
    name: Name,
    fields: Partial<MessageOf<Methods[Name]['request']>> = {},
  ): Promise<MessageOf<Methods[Name]['response']>> {
    const { request, response } = pb.SeaweedFiler[name] as unknown as Record<'request' | 'response', Codec<never>>;
    return response.decode(await this.callRaw(name, request.encode(request.create(fields as never))));
  }

  callRaw(name: string, request: Buffer): Promise<Buffer> {
    const same = (bytes: Buffer) => bytes;
    const options = { deadline: Date.now() + 120_000 };
    return new Promise((resolve, reject) => {
      this.client.makeUnaryRequest(`/filer_pb.SeaweedFiler/${name}`, same, same, request, options, (error, reply) =>
        error ? reject(error) : resolve(reply!),
      );
    });
  }

  async lookup(path: string): Promise<pb.Entry | undefined> {
    try {
      const { dir: directory, base: name } = posix.parse(path);
      return (await this.call('LookupDirectoryEntry', { directory, name })).entry;
    } catch (error) {
      if (/no entry is found/.test((error as Error).message)) return undefined;
      throw error;
    }
  }

  /** Creates or replaces an entry. Mode, times and size get the usual values unless given. */
  async create(path: string, fields: EntryFields = {}): Promise<void> {
    const { dir: directory, base: name } = posix.parse(path);
    const request = pb.CreateEntryRequest.create({ directory, entry: buildEntry(name, fields) });
    const reply = await this.callRaw('CreateEntry', pb.CreateEntryRequest.encode(request));
    // Like KvPut's, the reply has its error text in field 1.
    const { error } = pb.KvPutResponse.decode(reply);
    if (error) throw new Error(`cannot create ${path}: ${error}`);
  }

  /** Reads an entry, lets `change` edit it, and writes it back. */
  async update(path: string, change: (entry: pb.Entry & { attributes: pb.FuseAttributes }) => unknown): Promise<void> {
    const entry = await this.lookup(path);
    if (!entry) throw new Error(`cannot update ${path}: there is no such entry`);
    await change(entry as Parameters<typeof change>[0]);
    const request = pb.UpdateEntryRequest.create({ directory: posix.dirname(path), entry });
    await this.callRaw('UpdateEntry', pb.UpdateEntryRequest.encode(request));
  }

  /** As rename(2) does: `to` is the new path, never a folder to move into. */
  async rename(from: string, to: string): Promise<void> {
    const { dir: oldDirectory, base: oldName } = posix.parse(from);
    const { dir: newDirectory, base: newName } = posix.parse(to);
    const request = pb.StreamRenameEntryRequest.create({ oldDirectory, oldName, newDirectory, newName });
    await this.callRaw('AtomicRenameEntry', pb.StreamRenameEntryRequest.encode(request));
  }

  /** The filer's clock, which is also a position in its log. */
  async nowNs(): Promise<bigint> {
    return (await this.call('Ping')).startTimeNs;
  }
}

export function buildEntry(name: string, { attributes, extended = {}, ...fields }: EntryFields): pb.Entry {
  const now = Math.floor(Date.now() / 1000);
  const ends = (fields.chunks ?? []).map((chunk) => chunk.offset + chunk.size);
  const pairs = extended instanceof Map ? [...extended] : Object.entries(extended);
  return pb.Entry.create({
    ...fields,
    name,
    extended: new Map(pairs.map(([key, value]) => [key, Buffer.from(value)])),
    attributes: pb.FuseAttributes.create({
      mtime: now,
      crtime: now,
      fileMode: fields.isDirectory ? DIRECTORY_MODE + 0o755 : 0o644,
      fileSize: ends.reduce((a, b) => Math.max(a, b), fields.content?.length ?? 0),
      ...attributes,
    }),
  });
}
