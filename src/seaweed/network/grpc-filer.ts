import { status } from '@grpc/grpc-js';
import { abortable } from '../../support/waiting.js';
import type { ServerAddress } from '../endpoint.js';
import {
  type AssignVolumeRequest,
  type AssignVolumeResponse,
  type Entry,
  type GetFilerConfigurationResponse,
  type LockRequest,
  type LockResponse,
  type MetadataSubscriber,
  type ObjectTransactionRequest,
  SeaweedFiler,
  StreamMutateEntryRequest,
  type SubscribeMetadataRequest,
} from '../generated/filer.js';
import type { Filer, FilerIdentity, Mutation, Page, RerouteListener, SubscriptionKind } from '../transport.js';
import type { Access } from './access.js';
import { LazyChannel } from './lazy-channel.js';
import { quote } from './connection-faults.js';
import { EntryListings } from './entry-listings.js';
import { EntryLookups } from './entry-lookups.js';
import { FilerCheck } from './filer-check.js';
import { GrpcChannel, type Method, requireOpen } from './grpc-channel.js';
import type { CallStatus, GrpcConnection } from './grpc-connection.js';
import { GrpcServer, statusOf } from './grpc-server.js';
import { MutationStream } from './mutation-stream.js';

const QUICK_TIMEOUT_MS = 10_000;
const TIMEOUT_MS = 30_000;
/** For calls that may wait on the master, or carry whole entries. */
const SLOW_TIMEOUT_MS = 60_000;
/** Enough to meet both filers behind a balancer that picks at random, 99 times in 100. */
const SAMPLED_CONNECTIONS = 8;

export class GrpcFiler implements Filer {
  readonly #server: GrpcServer;
  readonly #check: FilerCheck;
  readonly #channel: GrpcChannel;
  /** Changes, and the lookups that go before them. */
  readonly #changes: LazyChannel;
  readonly #lookups: EntryLookups;
  readonly #listings: EntryListings;
  readonly #mutations = new WeakMap<GrpcConnection, MutationStream>();

  constructor(
    readonly address: ServerAddress,
    access: Access,
  ) {
    const server = (this.#server = new GrpcServer('filer', address, access));
    const check = (this.#check = new FilerCheck(server));
    const channel = (this.#channel = new GrpcChannel(server, () => server.openGrpcJs(), check));
    this.#changes = new LazyChannel(channel, check, 'http2-changes');
    this.#lookups = new EntryLookups(channel, this.#changes);
    // Apart from the changes, so that none waits behind a walk's pages.
    this.#listings = new EntryListings(channel, new LazyChannel(channel, check, 'http2-listings'), this, access);
  }

  async configuration(): Promise<GetFilerConfigurationResponse> {
    return this.#check.configurationOn(await this.#channel.open());
  }

  expect(identity: FilerIdentity, onRerouted?: RerouteListener): void {
    this.#check.expect(identity, onRerouted);
  }

  async sampleStores(): Promise<number[]> {
    // Each filer subscribes to every other.
    const subscribers = await this.#subscribers().catch(() => undefined);
    const filers = subscribers?.filter(({ clientType }) => clientType.startsWith('filer:'));
    if (filers?.length === 1 && filers.some(isItself)) return [];
    const sample = async (): Promise<number> => {
      const connection = await this.#server.openGrpcJs();
      return this.#check.signatureOn(connection).finally(() => connection.close());
    };
    const samples = await Promise.allSettled(Array.from({ length: SAMPLED_CONNECTIONS }, sample));
    return samples.flatMap((outcome) => (outcome.status === 'fulfilled' ? outcome.value : []));
  }

  async nowNs(): Promise<bigint> {
    return (await this.#call(SeaweedFiler.Ping, {}, QUICK_TIMEOUT_MS)).startTimeNs;
  }

  /** A filer subscribes to its own log as it starts. */
  async startedAtNs(): Promise<bigint | undefined> {
    return (await this.#subscribers())?.find(isItself)?.connectedAtNs;
  }

  async hasVolumeServers(): Promise<boolean> {
    return (await this.#call(SeaweedFiler.Statistics, {})).totalSize > 0n;
  }

  /** Each subscription has a connection of its own, because an unread stream fills its connection's window. */
  async *subscribe(
    kind: SubscriptionKind,
    request: SubscribeMetadataRequest,
    signal: AbortSignal,
  ): AsyncIterable<Uint8Array> {
    signal.throwIfAborted();
    const method = kind === 'local' ? SeaweedFiler.SubscribeLocalMetadata : SeaweedFiler.SubscribeMetadata;
    const connection = await this.#server.openGrpcJs();
    const close = (): void => connection.close();
    signal.addEventListener('abort', close);
    try {
      await abortable(this.#check.run(connection), signal);
      requireOpen(this.#server, connection);
      const call = connection.read(method.path, method.request.encode(request));
      // Closing raises an error, also when nobody reads any more.
      call.on('error', () => {});
      const ended = new Promise<CallStatus>((resolve) => call.once('status', resolve));
      try {
        yield* call;
        const outcome = await ended;
        if (outcome.code !== status.OK) throw outcome;
      } catch (error) {
        signal.throwIfAborted();
        throw await this.#server.explain(error as CallStatus, connection);
      } finally {
        call.cancel();
      }
    } finally {
      signal.removeEventListener('abort', close);
      close();
    }
  }

  lookup(path: string): Promise<Entry | undefined> {
    return this.#lookups.lookup(path);
  }

  list(directory: string, after: string, limit: number, isInclusive?: boolean): Promise<Page> {
    return this.#listings.list(directory, after, limit, isInclusive);
  }

  async mutate(mutation: Mutation): Promise<string> {
    const channel = this.#changes.next();
    if ('transaction' in mutation)
      return (await channel.call(SeaweedFiler.ObjectTransaction, mutation.transaction, SLOW_TIMEOUT_MS)).error;
    const request = StreamMutateEntryRequest.create();
    if ('create' in mutation) request.createRequest = mutation.create;
    else if ('update' in mutation) request.updateRequest = mutation.update;
    else if ('delete' in mutation) request.deleteRequest = mutation.delete;
    else request.renameRequest = mutation.rename;
    const connection = channel.ready ?? (await channel.connect());
    let stream = this.#mutations.get(connection);
    if (!stream || stream.isEnded)
      this.#mutations.set(connection, (stream = new MutationStream(this.#server, connection)));
    return stream.send(request);
  }

  async transactAll(transactions: ObjectTransactionRequest[]): Promise<string[] | undefined> {
    const method = SeaweedFiler.ObjectTransactionBatch;
    const request = method.request.create({ transactions });
    try {
      const { responses } = await this.#changes.nextForBatch().call(method, request, SLOW_TIMEOUT_MS);
      if (responses.length === transactions.length) return responses.map(({ error }) => error);
      const reason = `it answered ${responses.length} of ${transactions.length} changes`;
      throw this.#server.failure({ fault: 'failed', reason });
    } catch (error) {
      if (statusOf(error)?.code === status.UNIMPLEMENTED) return undefined;
      throw error;
    }
  }

  assign(request: AssignVolumeRequest): Promise<AssignVolumeResponse> {
    return this.#channel.call(SeaweedFiler.AssignVolume, request, SLOW_TIMEOUT_MS);
  }

  async locateVolume(volumeId: string): Promise<string[]> {
    try {
      const { locationsMap } = await this.#call(SeaweedFiler.LookupVolume, { volumeIds: [volumeId] }, SLOW_TIMEOUT_MS);
      return locationsMap.get(volumeId)?.locations.map((location) => location.url) ?? [];
    } catch (error) {
      // The filer adds "volume N not found" to every failure. Only the master says "volume id N not found".
      const details = statusOf(error)?.details ?? '';
      if (details.includes(`volume id ${volumeId} not found`) || details === `volume ${volumeId} not found`) return [];
      throw error;
    }
  }

  async kvGet(key: Uint8Array): Promise<Uint8Array> {
    return this.#accepted(await this.#call(SeaweedFiler.KvGet, { key })).value;
  }

  async kvPut(key: Uint8Array, value: Uint8Array): Promise<void> {
    // Each change of a follower waits for a page of the journal, so that takes the faster connection if it is open.
    this.#accepted(
      await this.#changes
        .next(0)
        .call(SeaweedFiler.KvPut, SeaweedFiler.KvPut.request.create({ key, value }), TIMEOUT_MS),
    );
  }

  lock(request: LockRequest): Promise<LockResponse> {
    return this.#channel.call(SeaweedFiler.DistributedLock, request, QUICK_TIMEOUT_MS);
  }

  async unlock(name: string, renewToken: string): Promise<void> {
    this.#accepted(await this.#call(SeaweedFiler.DistributedUnlock, { name, renewToken }, QUICK_TIMEOUT_MS));
  }

  async lockOwner(name: string): Promise<string | undefined> {
    try {
      return (await this.#call(SeaweedFiler.FindLockOwner, { name }, QUICK_TIMEOUT_MS)).owner || undefined;
    } catch (error) {
      if (statusOf(error)?.code === status.NOT_FOUND) return undefined;
      throw error;
    }
  }

  close(): void {
    this.#server.close();
    this.#listings.close();
  }

  /** Undefined if the server cannot tell. */
  async #subscribers(): Promise<MetadataSubscriber[] | undefined> {
    try {
      return (await this.#call(SeaweedFiler.ListMetadataSubscribers, {}, QUICK_TIMEOUT_MS)).subscribers;
    } catch (error) {
      if (statusOf(error)?.code === status.UNIMPLEMENTED) return undefined;
      throw error;
    }
  }

  #call<Request, Response>(
    method: Method<Request, Response>,
    fields: Partial<Request>,
    timeoutMs = TIMEOUT_MS,
  ): Promise<Response> {
    return this.#channel.call(method, method.request.create(fields), timeoutMs);
  }

  #accepted<Response extends { error: string }>(response: Response): Response {
    if (response.error !== '') throw this.#server.failure({ fault: 'failed', reason: quote(response.error) });
    return response;
  }
}

function isItself({ clientType, filerAddress }: MetadataSubscriber): boolean {
  return clientType === `filer:${filerAddress}`;
}
