// The seam between weedsync and one cluster. Each method is one request: no retry, cache or policy
// lives behind it. A request that fails, or gets no answer in time, rejects with a ServerError.
import { ServerError } from '../support/errors.js';
import type { ServerAddress } from './endpoint.js';
import type {
  AssignVolumeRequest,
  AssignVolumeResponse,
  CreateEntryRequest,
  DeleteEntryRequest,
  Entry,
  GetFilerConfigurationResponse,
  LockRequest,
  LockResponse,
  ObjectTransactionRequest,
  StreamRenameEntryRequest,
  SubscribeMetadataRequest,
  UpdateEntryRequest,
} from './generated/filer.js';
import type { PortableAccess } from './network/portable-access.js';

export interface Transport {
  /** The same address gives the same object. No connection is made before the first request. */
  filer(address: ServerAddress): Filer;
  listFilers(master: ServerAddress, group: string): Promise<FilerNode[]>;
  /** Reads stored bytes as they are. Rejects with fault 'gone' only if a volume server says that it lacks the chunk. */
  download(request: Download): Promise<void>;
  /** Stores bytes as they are, and gives the server's checksum of them, or '' if it gave none. */
  upload(request: Upload): Promise<string>;
  /** Deletes a chunk that no entry names, on every replica. False if it was not there. */
  deleteChunk(request: ChunkRequest & { readonly assignedToken: string }): Promise<boolean>;
  /** Unset where every name is sure to lead to its server. */
  readonly filerHttp?: FilerHttp;
  /** The settings with which another thread can reach the same chunks. Unset if no thread can. */
  portable?(): PortableAccess;
  /** Fails what is under way, and closes every connection. */
  close(): void;
}

/** A filer's HTTP port, which shows whether the name of a volume server leads to the same place from here. */
export interface FilerHttp extends Pick<Transport, 'download' | 'upload' | 'deleteChunk'> {
  /** The side is reached by proxy: all chunks go through the filer. */
  readonly carriesAllChunks: boolean;
  /** The flag that turns the proxy on, for messages. */
  readonly flag: string;
  /** The first entries of the root folder. */
  listRoot(filer: ServerAddress, limit: number): Promise<{ name: string; createdAt: string }[]>;
  hasEntry(filer: ServerAddress, path: string): Promise<boolean>;
  /** The volumes that a volume server itself reports. Erasure-coded volumes are left out. */
  volumesOn(server: string): Promise<string[]>;
}

export interface FilerNode {
  readonly address: ServerAddress;
  readonly joinedAtNs: bigint;
}

/** What shows that a connection leads to the filer that it is meant to. */
export interface FilerIdentity {
  readonly signature: number;
  /** Where the other side has the same signature: the copy tags that this store cannot have. */
  readonly foreignTags: readonly number[];
}

/** `wasOpen` is set if the route changed under a connection in use, as a proxy can cause. */
export type RerouteListener = (error: WrongFilerError, wasOpen: boolean) => void;

/** An address leads to another store than it did. Nothing was sent there. */
export class WrongFilerError extends ServerError {
  constructor(message: string) {
    super('unreachable', message);
  }
}

export interface Filer {
  readonly address: ServerAddress;
  /** Gives up after a few seconds, so the call also tells whether the filer can be reached. */
  configuration(): Promise<GetFilerConfigurationResponse>;
  /**
   * From now on, all other requests reject with a WrongFilerError unless their connection leads to this store.
   * `onRerouted` is called if the address turns out to lead elsewhere after it has been used.
   */
  expect?(identity: FilerIdentity, onRerouted?: RerouteListener): void;
  /** The signatures that several new connections meet. None if the cluster plainly has one filer. */
  sampleStores?(): Promise<number[]>;
  nowNs(): Promise<bigint>;
  /** When this process started, or undefined if the server cannot tell. */
  startedAtNs(): Promise<bigint | undefined>;
  /** False if the master knows of no volume server at all. */
  hasVolumeServers(): Promise<boolean>;

  /** Encoded SubscribeMetadataResponses, with back pressure on the server. No timeout. */
  subscribe(kind: SubscriptionKind, request: SubscribeMetadataRequest, signal: AbortSignal): AsyncIterable<Uint8Array>;

  /** The entry at an absolute path, or undefined. Calls made in one turn of the event loop may share a request. */
  lookup(path: string): Promise<Entry | undefined>;
  /**
   * The next entries after the name `after` ('' at first), in the store's order: `limit` at most, fewer if they are
   * large. With `isInclusive`, the entry that the store finds under that name comes first.
   */
  list(directory: string, after: string, limit: number, isInclusive?: boolean): Promise<Page>;
  /** Gives the filer's own error text, or '' for success. */
  mutate(mutation: Mutation): Promise<string>;
  /** Like `mutate` for several transactions, each with its own result. Undefined, with none run, on an older filer. */
  transactAll(transactions: ObjectTransactionRequest[]): Promise<string[] | undefined>;

  /** A refusal comes in `error`. */
  assign(request: AssignVolumeRequest): Promise<AssignVolumeResponse>;
  /** `host:port` of each server that has the volume; none if the cluster does not know it. */
  locateVolume(volumeId: string): Promise<string[]>;

  /** Empty if the key is not set. */
  kvGet(key: Uint8Array): Promise<Uint8Array>;
  /** An empty value removes the key. */
  kvPut(key: Uint8Array, value: Uint8Array): Promise<void>;
  /** A refusal comes in `error`. */
  lock(request: LockRequest): Promise<LockResponse>;
  unlock(name: string, renewToken: string): Promise<void>;
  lockOwner(name: string): Promise<string | undefined>;
}

export interface Page {
  readonly entries: Entry[];
  /** Nothing follows. A page that is not the last is never empty. */
  readonly isLast: boolean;
  /** The store may hide entries behind expired ones, and the filer could not be asked about that. */
  readonly mayBeCut?: boolean;
}

export type SubscriptionKind = 'local' | 'aggregated';

export type Mutation =
  | { readonly create: CreateEntryRequest }
  | { readonly update: UpdateEntryRequest }
  | { readonly delete: DeleteEntryRequest }
  | { readonly rename: StreamRenameEntryRequest }
  | { readonly transaction: ObjectTransactionRequest };

export interface ChunkRequest {
  readonly fileId: string;
  /** The volume server, as `host:port`. */
  readonly server: string;
  /** The filer to go through instead, where the side is reached by proxy. */
  readonly filer: ServerAddress;
}

export interface Download extends ChunkRequest {
  /** Roughly how many bytes will come, so that small and large reads can be kept apart. */
  readonly expectedBytes: number;
  /** Above 0, asks for the stored bytes from here on. */
  readonly offset: number;
  /** Also read a chunk that is deleted but not yet vacuumed. */
  readonly readDeleted: boolean;
  /** Only the first byte is wanted. A server may send more. */
  readonly isProbe?: boolean;
  /** Called once, before any data. If this or `onData` throws, the answer is cut off and the request rejects with that. */
  onStart(head: DownloadHead): void;
  /** The piece is the callee's to keep, unless `copiesData` is set. */
  onData(piece: Buffer): void;
  /** `onData` copies what it needs, so a piece may be overwritten afterwards. */
  readonly copiesData?: boolean;
}

export interface DownloadHead {
  /** Where the body starts: the offset of a 206 answer's range, otherwise 0. */
  readonly offset: number;
  readonly gzipped: boolean;
  /** The CRC32C of the stored bytes in hex, from the ETag; '' if there is none. */
  readonly checksum: string;
  /** How many bytes are stored, if a range was sent. */
  readonly storedBytes?: number | undefined;
}

export interface Upload extends ChunkRequest {
  readonly pieces: readonly Buffer[];
  readonly gzipped: boolean;
  /** Base64 MD5 of the inflated bytes for the server to check, or ''. */
  readonly md5: string;
  readonly fsync: boolean;
  /** The token that came with the assignment, or ''. */
  readonly assignedToken: string;
  /** When, by `steadyMs`, the server was last proven. The upload is not sent if the route has changed since. */
  readonly provenAtMs?: number | undefined;
}
