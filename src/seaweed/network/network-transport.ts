import { formatAddress, parseAddress, type ServerAddress } from '../endpoint.js';
import { ListClusterNodesRequest, type ListClusterNodesResponse, Seaweed } from '../generated/master.js';
import type { ChunkRequest, Download, Filer, FilerNode, Transport, Upload } from '../transport.js';
import type { Access } from './access.js';
import { ChunkClient } from './chunk-client.js';
import { GrpcChannel } from './grpc-channel.js';
import { GrpcFiler } from './grpc-filer.js';
import { GrpcServer } from './grpc-server.js';
import { FilerHttpClient } from './filer-http-client.js';
import { type PortableAccess, portableOf } from './portable-access.js';

const LIST_FILERS_TIMEOUT_MS = 3000;

/** The transport to a real cluster: gRPC to filers and masters, HTTP for chunks. */
export class NetworkTransport implements Transport {
  readonly filerHttp: FilerHttpClient;
  readonly #filers = new Map<string, GrpcFiler>();
  readonly #masters = new Map<string, GrpcChannel>();
  readonly #chunks: ChunkClient;
  #closed = false;

  constructor(private readonly access: Access) {
    this.filerHttp = new FilerHttpClient(access);
    this.#chunks = access.proxy ? this.filerHttp : new ChunkClient(access);
  }

  filer(address: ServerAddress): Filer {
    const key = formatAddress(address);
    const filer = this.#filers.get(key) ?? new GrpcFiler(address, this.access);
    this.#filers.set(key, filer);
    if (this.#closed) filer.close();
    return filer;
  }

  async listFilers(master: ServerAddress, group: string): Promise<FilerNode[]> {
    const channel = this.#channelTo(master);
    const isReused = channel.ready !== undefined;
    const request = ListClusterNodesRequest.create({ clientType: 'filer', filerGroup: group });
    const ask = (): Promise<ListClusterNodesResponse> =>
      channel.call(Seaweed.ListClusterNodes, request, LIST_FILERS_TIMEOUT_MS);
    // A firewall may have forgotten the old connection, which says nothing of the master.
    const { clusterNodes } = await (isReused ? ask().catch(ask) : ask());
    return clusterNodes.map((node) => ({ address: parseAddress(node.address), joinedAtNs: node.createdAtNs }));
  }

  download(request: Download): Promise<void> {
    return this.#chunks.download(request);
  }

  upload(request: Upload): Promise<string> {
    return this.#chunks.upload(request);
  }

  deleteChunk(request: ChunkRequest & { readonly assignedToken: string }): Promise<boolean> {
    return this.#chunks.deleteChunk(request);
  }

  portable(): PortableAccess {
    return portableOf(this.access);
  }

  close(): void {
    this.#closed = true;
    for (const connection of [...this.#filers.values(), this.#chunks, this.filerHttp]) connection.close();
    for (const { server } of this.#masters.values()) server.close();
  }

  #channelTo(master: ServerAddress): GrpcChannel {
    const key = formatAddress(master);
    let channel = this.#masters.get(key);
    if (!channel) {
      const server = new GrpcServer('master', master, this.access);
      this.#masters.set(key, (channel = new GrpcChannel(server, () => server.openGrpcJs())));
    }
    if (this.#closed) channel.server.close();
    return channel;
  }
}
