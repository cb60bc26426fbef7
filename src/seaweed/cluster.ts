import { ReroutedError, ServerError, type SideName } from '../support/errors.js';
import { parentOf } from '../support/paths.js';
import { childController } from '../support/waiting.js';
import { type CopyTags, NO_TAG } from './copy-tag.js';
import type { Endpoint } from './endpoint.js';
import { type Feature, FEATURES, formatRelease, isAtLeast, tooOldToWrite } from './features.js';
import type { Entry, GetFilerConfigurationResponse } from './generated/filer.js';
import { PAGE_ENTRIES } from './listing.js';
import { discover, type Store, type Topology } from './topology.js';
import {
  type Filer,
  type FilerIdentity,
  type Page,
  type RerouteListener,
  type Transport,
  WrongFilerError,
} from './transport.js';

/** One side of a job: its filers, and which of them is in use. */
export class Cluster {
  /** Set only where the other side has the same signature and yet another store, because its disks were copied. */
  copyTag: number | undefined;
  /** The job's other side, unless that is the same cluster. */
  other: Cluster | undefined;
  /** Every store that the cluster has had in this run. */
  readonly #signaturesSeen = new Set<number>();
  #tagged: FilerIdentity | undefined;
  #isSearching = false;
  #routing = childController();
  #topology: Topology;
  /** Requests stay with one filer until it fails, so that they see their own writes. */
  #current: Filer;
  readonly #failed = new Set<Filer>();

  private constructor(
    readonly side: SideName,
    readonly endpoint: Endpoint,
    readonly transport: Transport,
    topology: Topology,
  ) {
    this.#topology = topology;
    this.#current = this.#candidates()[0] as Filer;
    this.#expectStores();
  }

  /** The cluster owns the transport from now on, and closes it in `close`. */
  static async connect(side: SideName, endpoint: Endpoint, transport: Transport): Promise<Cluster> {
    return new Cluster(side, endpoint, transport, await discover(side, transport, endpoint.filers));
  }

  get root(): string {
    return this.endpoint.path;
  }

  get topology(): Topology {
    return this.#topology;
  }

  get configuration(): GetFilerConfigurationResponse {
    return this.#topology.configuration;
  }

  get stores(): readonly Store[] {
    return this.#topology.stores;
  }

  get signatures(): number[] {
    return this.stores.map(({ signature }) => signature);
  }

  /** Fires, with a ReroutedError, if requests made from now on may have gone to another cluster. */
  get rerouted(): AbortSignal {
    return this.#routing.signal;
  }

  /** The filer that the next request goes to. */
  get filer(): Filer {
    return this.#current;
  }

  isAtLeast(major: number, minor: number): boolean {
    return isAtLeast(this.configuration, [major, minor]);
  }

  /** Whether the given filer has the feature or, without one, whether all filers do. */
  has(feature: Feature, filer?: Filer): boolean {
    return isAtLeast((filer && this.#topology.configurations.get(filer)) ?? this.configuration, FEATURES[feature]);
  }

  /** Called before the first write, so that a filer too old to write to is not retried again and again. */
  requireWritable(): void {
    if (this.has('mutationStream')) return;
    const { majorVersion, minorVersion, version } = this.configuration;
    throw tooOldToWrite(this.side, majorVersion > 0 ? formatRelease([majorVersion, minorVersion]) : version);
  }

  isBucket(path: string): boolean {
    return path !== '/' && parentOf(path) === this.configuration.dirBuckets;
  }

  /** The bucket that the path is, or lies in. */
  bucketOf(path: string): string | undefined {
    const folder = `${this.configuration.dirBuckets}/`;
    return path.startsWith(folder) ? folder + path.slice(folder.length).split('/', 1).join() : undefined;
  }

  sharesStoreWith(other: Cluster): boolean {
    if (this.copyTag !== other.copyTag) return false;
    return this.signatures.some((signature) => other.signatures.includes(signature));
  }

  /** From now on, an address that leads to the other cluster is refused as a filer of this one. */
  keepApartFrom(other: Cluster, tags: CopyTags | undefined): void {
    this.other = other;
    if (!tags) return;
    this.copyTag = tags[this.side];
    const foreignTags = [...new Set([tags[other.side], NO_TAG])].filter((tag) => tag !== this.copyTag);
    this.#tagged = { signature: tags.signature, foreignTags };
    this.#expectStores();
  }

  /** Sends requests to the store with this signature from now on, if the cluster has it. */
  prefer(signature: number | undefined): void {
    const store = this.stores.find((other) => other.signature === signature);
    if (store) this.#current = this.filerOf(store);
  }

  async rediscover(): Promise<void> {
    // The source master's list decides whether the log has a gap, so it must be newer than the filers' answers.
    this.#topology = await this.#discover(this.side === 'target');
    this.#expectStores();
    this.#failed.clear();
    if (!this.#candidates().includes(this.#current)) this.#current = this.#candidates()[0] as Filer;
  }

  /** The stores as they were no earlier than this call, in few round trips. The cluster keeps those that it has. */
  async peekStores(): Promise<readonly Store[]> {
    return (await this.#discover(true)).stores;
  }

  /** Makes one request. If the filer cannot be reached, the caller's retry goes to another. */
  async ask<T>(request: (filer: Filer) => Promise<T>, store?: Store): Promise<T> {
    const filer = store ? this.filerOf(store) : this.#current;
    try {
      return await request(filer);
    } catch (error) {
      this.noteFailure(filer, error);
      throw error;
    }
  }

  lookup(path: string, store?: Store): Promise<Entry | undefined> {
    return this.ask((filer) => filer.lookup(path), store);
  }

  list(folder: string, after: string, store?: Store): Promise<Page> {
    return this.ask((filer) => filer.list(folder, after, PAGE_ENTRIES), store);
  }

  filerOf(store: Store): Filer {
    return store.filers.includes(this.#current) ? this.#current : this.#firstWorking(store.filers);
  }

  noteFailure(filer: Filer, error: unknown): void {
    if (!(error instanceof ServerError) || error.fault !== 'unreachable') return;
    // Deleted first, so that the set stays in the order of the latest failures.
    this.#failed.delete(filer);
    this.#failed.add(filer);
    if (filer === this.#current) this.#current = this.#firstWorking(this.#candidates());
    // Only a discovery can tell a store that was replaced from a name that leads to the wrong cluster.
    if (!(error instanceof WrongFilerError) || this.#isSearching) return;
    this.#isSearching = true;
    void this.rediscover()
      .catch(() => {})
      .finally(() => (this.#isSearching = false));
  }

  close(): void {
    this.transport.close();
  }

  #discover(asksMastersAtOnce: boolean): Promise<Topology> {
    const others = this.other ? [...this.other.#signaturesSeen] : [];
    return discover(this.side, this.transport, this.endpoint.filers, {
      topology: this.#topology,
      asksMastersAtOnce,
      foreignSignatures: others.filter((signature) => !this.#signaturesSeen.has(signature)),
    });
  }

  #expectStores(): void {
    for (const { signature, filers } of this.stores) {
      this.#signaturesSeen.add(signature);
      const foreignTags = signature === this.#tagged?.signature ? this.#tagged.foreignTags : [];
      for (const filer of filers) filer.expect?.({ signature, foreignTags }, this.#noteReroute);
    }
  }

  /** Uploads use HTTP connections that are not checked, so on the target even a new connection's reroute counts. */
  readonly #noteReroute: RerouteListener = ({ message }, wasOpen) => {
    if (!wasOpen && this.side === 'source') return;
    const routing = this.#routing;
    this.#routing = childController();
    routing.abort(new ReroutedError(`${message}. The last requests may have gone there, so they do not count as done`));
  };

  #candidates(): Filer[] {
    return this.stores.flatMap((store) => store.filers);
  }

  /** A filer that has not failed or, if all have, the one that failed longest ago. */
  #firstWorking(filers: readonly Filer[]): Filer {
    const working = filers.find((filer) => !this.#failed.has(filer));
    return working ?? ([...this.#failed].find((filer) => filers.includes(filer)) as Filer);
  }
}
