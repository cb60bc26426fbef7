import { createHash } from 'node:crypto';
import { ServerError } from '../../../src/support/errors.js';
import { formatAddress, type ServerAddress } from '../../../src/seaweed/endpoint.js';
import {
  AssignVolumeResponse,
  Entry,
  Location,
  SubscribeMetadataResponse,
} from '../../../src/seaweed/generated/filer.js';
import {
  type ChunkRequest,
  type Download,
  type Filer,
  type RerouteListener,
  type Transport,
  type Upload,
  WrongFilerError,
} from '../../../src/seaweed/transport.js';
import type { ModelCluster } from './cluster.js';
import type { ModelFiler } from './filer.js';
import { bucketOf, mutate } from './mutations.js';
import { readOnlyRefusal } from './rules.js';
import type { Store } from './store.js';
import { Subscription } from './subscription.js';

/** What lies between a client and the model. The simulation puts its delays and faults here. */
export interface Network {
  /** Runs `serve` on the far side, or fails to. */
  carry<T>(operation: string, detail: unknown, serve: () => T): Promise<T>;
  /** What arrives of a body, and whether the connection was then cut. */
  spoil(body: Buffer): { body: Buffer; cut: boolean };
}

const PERFECT: Network = {
  carry: async (_operation, _detail, serve) => serve(),
  spoil: (body) => ({ body, cut: false }),
};

const copyOf = (entry: Entry) => Entry.decode(Entry.encode(entry));
const hex = (key: Uint8Array) => Buffer.from(key).toString('hex');

export class ModelTransport implements Transport {
  readonly #filers = new Map<string, Filer>();
  #closed = false;

  constructor(
    readonly cluster: ModelCluster,
    readonly network = PERFECT,
  ) {}

  filer(address: ServerAddress): Filer {
    const name = formatAddress(address);
    if (!this.#filers.has(name)) this.#filers.set(name, this.#connect(address));
    return this.#filers.get(name)!;
  }

  listFilers() {
    return this.#carry('listFilers', '', () =>
      this.cluster.running.map(({ address, startedAtNs }) => ({ address, joinedAtNs: startedAtNs })),
    );
  }

  async download(request: Download) {
    const needle = await this.#carry('download', request.fileId, () => {
      const found = this.cluster.volumes.get(request.fileId);
      const hidden = found?.missingOn?.includes(request.server) || (found?.deleted && !request.readDeleted);
      if (!found || hidden) throw this.#error('gone', request, '404 Not Found');
      if (found.isHeld) throw this.#error('busy', request, '503 Service Unavailable');
      return found;
    });
    const { offset } = request;
    const wanted = needle.stored.subarray(offset, request.isProbe ? 1 : undefined);
    const { body, cut } = this.network.spoil(Buffer.from(wanted));
    const range = (offset > 0 || request.isProbe) && { storedBytes: needle.stored.length };
    request.onStart({ offset, gzipped: needle.gzipped, checksum: needle.checksum, ...range });
    const half = body.length >> 1;
    for (const piece of [body.subarray(0, half), body.subarray(half)]) if (piece.length > 0) request.onData(piece);
    if (cut) throw this.#error('unreachable', request, 'the connection was cut');
  }

  upload(request: Upload) {
    const { volumes } = this.cluster;
    const stored = Buffer.concat(request.pieces);
    return this.#carry('upload', request.fileId, () => {
      if (!volumes.holds(request.fileId)) throw this.#error('failed', request, '500 volume not found');
      const { plain, checksum } = volumes.put(request.fileId, stored, request.gzipped);
      if (request.md5 === '' || request.md5 === createHash('md5').update(plain).digest('base64')) return checksum;
      volumes.free(request.fileId);
      throw this.#error('failed', request, '400 Content-MD5 did not match md5 of file data');
    });
  }

  deleteChunk({ fileId }: ChunkRequest) {
    return this.#carry('deleteChunk', fileId, () => this.cluster.volumes.free(fileId));
  }

  close() {
    this.#closed = true;
    this.cluster.changed.notifyAll();
  }

  async #carry<T>(operation: string, detail: unknown, serve: () => T): Promise<T> {
    const requireOpen = () => {
      if (this.#closed) throw new ServerError('unreachable', `${this.cluster.name}: the connection is closed`);
    };
    requireOpen();
    const answer = await this.network.carry(operation, detail, serve);
    requireOpen();
    return answer;
  }

  #error(fault, { server, fileId }: ChunkRequest, text: string) {
    return new ServerError(fault, `${this.cluster.name} volume server ${server}, chunk ${fileId}: ${text}`);
  }

  #connect(address: ServerAddress): Filer {
    const { cluster } = this;
    const { volumes } = cluster;
    const process = cluster.filers.find((filer) => formatAddress(filer.address) === formatAddress(address));
    const down = () => new ServerError('unreachable', `${cluster.name} filer ${formatAddress(address)} is down`);
    const isClosed = () => this.#closed;
    let [expected, onRerouted, hasBeenUsed]: [number?, RerouteListener?, boolean?] = [];
    // As the real transport does for each new connection. Only a request for the configuration passes.
    const checkStore = (operation: string, { signature }: Store) => {
      if (expected === undefined) return;
      if (signature === expected) return void (hasBeenUsed = true);
      const error = new WrongFilerError(`${formatAddress(address)}: the address now leads to store ${signature}`);
      if (hasBeenUsed) onRerouted?.(error, false);
      hasBeenUsed = false;
      if (operation !== 'configuration') throw error;
    };
    const ask = <T>(operation: string, detail: unknown, serve: (filer: ModelFiler) => T) =>
      this.#carry(operation, detail, () => {
        if (!process?.up) throw down();
        checkStore(operation, process.store);
        return serve(process);
      });

    return {
      address,
      expect: ({ signature }, listener) => void ([expected, onRerouted] = [signature, listener ?? onRerouted]),
      configuration: () => ask('configuration', address.host, (filer) => cluster.configurationOf(filer)),
      nowNs: () => ask('nowNs', '', () => cluster.nowNs()),
      startedAtNs: () => ask('startedAtNs', '', (filer) => filer.startedAtNs),
      hasVolumeServers: () => ask('hasVolumeServers', '', () => true),

      async *subscribe(kind, request, signal) {
        const detail = `${address.host} ${kind} after ${request.sinceNs} until ${request.untilNs}`;
        const { id } = await ask('subscribe', detail, (filer) => {
          if (!request.untilNs) cluster.onFollower();
          return { id: filer.id };
        });
        const wake = () => cluster.changed.notifyAll();
        signal.addEventListener('abort', wake);
        try {
          for (const next of new Subscription(process!, kind, request).messages()) {
            if (typeof next === 'number') await cluster.changed.wait(next);
            else yield await ask('stream', next, () => SubscribeMetadataResponse.encode(next));
            if (signal.aborted) return;
            if (!process!.up || process!.id !== id || isClosed()) throw down();
          }
        } finally {
          signal.removeEventListener('abort', wake);
        }
      },

      lookup: (path) =>
        ask('lookup', path, ({ store }) => {
          const entry = path === '/' ? Entry.create({ name: '/', isDirectory: true }) : store.find(path);
          return entry && copyOf(entry);
        }),
      // Short pages make every walk cross page edges.
      list: (directory, after, limit) =>
        ask('list', `${directory} after "${after}"`, ({ store }) => {
          const entries = store.list(directory, after).slice(0, Math.min(limit, 3)).map(copyOf);
          return { entries, isLast: entries.length < Math.min(limit, 3) };
        }),
      mutate: (mutation) => ask('mutate', mutation, (filer) => mutate(filer, mutation)),
      transactAll: (transactions) =>
        ask('mutate', { transaction: { mutations: transactions.flatMap(({ mutations }) => mutations) } }, (filer) =>
          transactions.map((transaction) => mutate(filer, { transaction })),
        ),

      assign: ({ collection: asked, path, count }) =>
        ask('assign', path, ({ store }) => {
          const refusal = readOnlyRefusal(store, path);
          if (refusal) return AssignVolumeResponse.create({ error: `assign volume: ${refusal}` });
          const collection = asked || bucketOf(path);
          const location = Location.create({ url: volumes.servers[0], publicUrl: volumes.servers[0] });
          return AssignVolumeResponse.create({
            fileId: volumes.assign(collection, count),
            count,
            collection,
            location,
          });
        }),
      locateVolume: (volumeId) =>
        ask('locateVolume', volumeId, () => (volumes.holds(volumeId) ? [...volumes.servers] : [])),

      kvGet: (key) =>
        ask('kvGet', '', ({ store }) => {
          const link = store.links.get(hex(key));
          return link ? Entry.encode(link) : Buffer.from(store.values.get(hex(key)) ?? []);
        }),
      kvPut: (key, value) =>
        ask('kvPut', value, ({ store }) => {
          if (value.length > 0) store.values.set(hex(key), Buffer.from(value));
          else store.values.delete(hex(key));
        }),
      lock: (request) => ask('lock', request.owner, () => cluster.lock(request)),
      unlock: (name, token) =>
        ask('unlock', '', () => void (cluster.leaseOn(name)?.token === token && cluster.leases.delete(name))),
      lockOwner: (name) => ask('lockOwner', '', () => cluster.leaseOn(name)?.owner),
    };
  }
}
