import { formatAddress, parseAddress, type ServerAddress } from '../endpoint.js';
import { ListClusterNodesRequest, Seaweed } from '../generated/master.js';
import type { ChunkRequest, Download, Filer, FilerNode, Transport, Upload } from '../transport.js';
import type { Access } from './access.js';
import { ChunkClient } from './chunk-client.js';
import { GrpcChannel } from './grpc-channel.js';
import { GrpcFiler } from './grpc-filer.js';
import { type PortableAccess, portableOf } from './portable-access.js';

const LIST_FILERS_TIMEOUT_MS = 3000;

/** The transport to a real cluster: gRPC to filers and masters, HTTP for chunks. */
export class NetworkTransport implements Transport {
  readonly #filers = new Map<string, GrpcFiler>();
  readonly #masters = new Set<GrpcChannel>();
  /** Those that have answered and are not in use, by address. A new connection costs round trips. */
  readonly #idleMasters = new Map<string, GrpcChannel>();
  readonly #chunks: ChunkClient;
  #closed = false;

  constructor(private readonly access: Access) {
    this.#chunks = new ChunkClient(access);
  }

  filer(address: ServerAddress): Filer {
    const key = formatAddress(address);
    const filer = this.#filers.get(key) ?? new GrpcFiler(address, this.access);
    this.#filers.set(key, filer);
    if (this.#closed) filer.close();
    return filer;
  }

  async listFilers(master: ServerAddress, group: string): Promise<FilerNode[]> {
    const key = formatAddress(master);
    const idle = this.#idleMasters.get(key);
    const channel = idle ?? new GrpcChannel('master', master, this.access);
    this.#idleMasters.delete(key);
    if (this.#closed) channel.close();
    this.#masters.add(channel);
    try {
      const request = ListClusterNodesRequest.create({ clientType: 'filer', filerGroup: group });
      const { clusterNodes } = await channel.call(Seaweed.ListClusterNodes, request, LIST_FILERS_TIMEOUT_MS);
      if (!this.#idleMasters.has(key)) this.#idleMasters.set(key, channel);
      return clusterNodes.map((node) => ({ address: parseAddress(node.address), joinedAtNs: node.createdAtNs }));
    } catch (error) {
      // A firewall may have forgotten the old connection, which says nothing of the master.
      if (idle) return this.listFilers(master, group);
      throw error;
    } finally {
      if (this.#idleMasters.get(key) !== channel) {
        this.#masters.delete(channel);
        channel.close();
      }
    }
  }

  download(request: Download): Promise<void> {
    return this.#chunks.download(request);
  }

  upload(request: Upload): Promise<string> {
    return this.#chunks.upload(request);
  }

  deleteChunk(request: ChunkRequest & { readonly assignedToken: string }): Promise<void> {
    return this.#chunks.delete(request);
  }

  portable(): PortableAccess {
    return portableOf(this.access);
  }

  close(): void {
    this.#closed = true;
    for (const connection of [...this.#filers.values(), ...this.#masters, this.#chunks]) connection.close();
  }
}
