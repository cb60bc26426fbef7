import { status, type ServiceError } from '@grpc/grpc-js';
import type { ServerAddress } from '../endpoint.js';
import {
  type AssignVolumeRequest,
  type AssignVolumeResponse,
  type Entry,
  type GetFilerConfigurationResponse,
  type LockRequest,
  type LockResponse,
  type ObjectTransactionRequest,
  SeaweedFiler,
  StreamMutateEntryRequest,
  type SubscribeMetadataRequest,
} from '../generated/filer.js';
import type { Filer, Mutation, Page, SubscriptionKind } from '../transport.js';
import type { Access } from './access.js';
import { BusyLine } from './busy-line.js';
import { quote } from './connection-faults.js';
import { EntryListings } from './entry-listings.js';
import { EntryLookups } from './entry-lookups.js';
import { GrpcChannel, type Method, statusOf } from './grpc-channel.js';
import { bufferFewMessages } from './grpc-internals.js';
import { MutationStream } from './mutation-stream.js';
import { SessionMutations } from './session-mutations.js';

const CONFIGURATION_TIMEOUT_MS = 5000;
const QUICK_TIMEOUT_MS = 10_000;
const TIMEOUT_MS = 30_000;
/** For calls that may wait on the master, or carry whole entries. */
const SLOW_TIMEOUT_MS = 60_000;

export class GrpcFiler implements Filer {
  readonly #channel: GrpcChannel;
  readonly #line: BusyLine;
  readonly #lookups: EntryLookups;
  readonly #listings: EntryListings;
  /** Each has a connection of its own, because an unread stream fills its connection's window. */
  readonly #subscriptions = new Set<GrpcChannel>();
  #mutations: MutationStream | undefined;
  #sessionMutations: SessionMutations | undefined;
  #closed = false;

  constructor(
    readonly address: ServerAddress,
    private readonly access: Access,
  ) {
    this.#channel = new GrpcChannel('filer', address, access);
    this.#line = new BusyLine(address, access);
    this.#lookups = new EntryLookups(this.#channel, this.#line);
    this.#listings = new EntryListings(this.#channel, this, access);
  }

  configuration(): Promise<GetFilerConfigurationResponse> {
    return this.#call(SeaweedFiler.GetFilerConfiguration, {}, CONFIGURATION_TIMEOUT_MS);
  }

  async nowNs(): Promise<bigint> {
    return (await this.#call(SeaweedFiler.Ping, {}, QUICK_TIMEOUT_MS)).startTimeNs;
  }

  /** A filer subscribes to its own log as it starts. */
  async startedAtNs(): Promise<bigint | undefined> {
    try {
      const { subscribers } = await this.#call(SeaweedFiler.ListMetadataSubscribers, {}, QUICK_TIMEOUT_MS);
      return subscribers.find(({ clientType, filerAddress }) => clientType === `filer:${filerAddress}`)?.connectedAtNs;
    } catch (error) {
      if (statusOf(error)?.code === status.UNIMPLEMENTED) return undefined;
      throw error;
    }
  }

  async hasVolumeServers(): Promise<boolean> {
    return (await this.#call(SeaweedFiler.Statistics, {})).totalSize > 0n;
  }

  async *subscribe(
    kind: SubscriptionKind,
    request: SubscribeMetadataRequest,
    signal: AbortSignal,
  ): AsyncIterable<Uint8Array> {
    signal.throwIfAborted();
    const channel = new GrpcChannel('filer', this.address, this.access);
    if (this.#closed) channel.close();
    const method = kind === 'local' ? SeaweedFiler.SubscribeLocalMetadata : SeaweedFiler.SubscribeMetadata;
    const call = channel.read(method, request);
    bufferFewMessages(call);
    const cancel = (): void => call.cancel();
    this.#subscriptions.add(channel);
    signal.addEventListener('abort', cancel);
    // Cancelling raises an error, also when nobody reads any more.
    call.on('error', () => {});
    const ended = new Promise<ServiceError>((resolve) => call.once('status', resolve));
    try {
      yield* call;
      const outcome = await ended;
      if (outcome.code !== status.OK) throw outcome;
    } catch (error) {
      signal.throwIfAborted();
      throw await channel.explain(error as ServiceError);
    } finally {
      signal.removeEventListener('abort', cancel);
      this.#subscriptions.delete(channel);
      cancel();
      channel.close();
    }
  }

  lookup(path: string): Promise<Entry | undefined> {
    return this.#lookups.lookup(path);
  }

  list(directory: string, after: string, limit: number, isInclusive?: boolean): Promise<Page> {
    return this.#listings.list(directory, after, limit, isInclusive);
  }

  mutate(mutation: Mutation): Promise<string> {
    if ('transaction' in mutation) {
      return this.#channel
        .call(SeaweedFiler.ObjectTransaction, mutation.transaction, SLOW_TIMEOUT_MS)
        .then(({ error }) => error);
    }
    const request = StreamMutateEntryRequest.create();
    if ('create' in mutation) request.createRequest = mutation.create;
    else if ('update' in mutation) request.updateRequest = mutation.update;
    else if ('delete' in mutation) request.deleteRequest = mutation.delete;
    else request.renameRequest = mutation.rename;
    try {
      const quick = this.#mutateOnSession(request);
      if (quick) return quick;
      if (!this.#mutations || this.#mutations.ended) this.#mutations = new MutationStream(this.#channel);
    } catch (error) {
      return Promise.reject(error as Error);
    }
    return this.#mutations.send(request);
  }

  async transactAll(transactions: ObjectTransactionRequest[]): Promise<string[] | undefined> {
    const method = SeaweedFiler.ObjectTransactionBatch;
    const request = method.request.create({ transactions });
    const quick = await this.#line.call(method, request, SLOW_TIMEOUT_MS);
    if (quick?.status === status.UNIMPLEMENTED) return undefined;
    // Some of them may have been made, so they must not simply be sent again.
    if (quick && !quick.response) {
      throw this.#channel.failure(
        quick.status === undefined
          ? { fault: 'unreachable', reason: quick.hasStalled ? 'a group of changes stalled' : 'the connection was cut' }
          : { fault: 'failed', reason: `a group of changes ended with gRPC status ${quick.status}` },
      );
    }
    try {
      const { responses } = quick?.response ?? (await this.#channel.call(method, request, SLOW_TIMEOUT_MS));
      if (responses.length === transactions.length) return responses.map(({ error }) => error);
      const reason = `it answered ${responses.length} of ${transactions.length} changes`;
      throw this.#channel.failure({ fault: 'failed', reason });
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
    this.#accepted(await this.#call(SeaweedFiler.KvPut, { key, value }));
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
    this.#closed = true;
    this.#channel.close();
    this.#line.close();
    this.#listings.close();
    for (const channel of this.#subscriptions) channel.close();
  }

  #mutateOnSession(request: StreamMutateEntryRequest): Promise<string> | undefined {
    const session = this.#line.session();
    if (!session) return undefined;
    if (this.#sessionMutations?.session !== session)
      this.#sessionMutations = new SessionMutations(session, this.#channel);
    return this.#sessionMutations.send(request);
  }

  #call<Request, Response>(
    method: Method<Request, Response>,
    fields: Partial<Request>,
    timeoutMs = TIMEOUT_MS,
  ): Promise<Response> {
    return this.#channel.call(method, method.request.create(fields), timeoutMs);
  }

  #accepted<Response extends { error: string }>(response: Response): Response {
    if (response.error !== '') throw this.#channel.failure({ fault: 'failed', reason: quote(response.error) });
    return response;
  }
}
