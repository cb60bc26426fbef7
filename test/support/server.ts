// The servers of a test cluster, and the `weed` processes that they run in.
import type { ChannelCredentials } from '@grpc/grpc-js';
import { Child, type ChildOptions } from './child.js';
import { FaultProxy } from './fault-proxy.js';
import { FilerGrpc } from './filer-grpc.js';
import { FilerHttp, type HttpAccess } from './filer-http.js';
import { GRPC_OFFSET } from './ports.js';
import { BIND_HOST, Relay, RELAY_HOST } from './relay.js';
import { Tree } from './tree.js';

/** What the rig's own clients need to reach a secured cluster. */
export interface Access extends HttpAccess {
  grpcCredentials?: ChannelCredentials;
}

/** A process that can be killed, and started again on the same ports and data. */
export class WeedProcess {
  child: Child | undefined;

  constructor(
    public weed: string,
    /** A test may change these, and `options.env`, before a restart. */
    readonly args: string[],
    readonly options: ChildOptions,
    readonly servers: Server[],
  ) {
    for (const server of servers) server.process = this;
  }

  spawn(): void {
    if (this.child?.running) return;
    this.child = new Child(this.weed, ['-logtostderr', ...this.args], { keepLast: 200_000, ...this.options });
  }

  async start(): Promise<void> {
    this.spawn();
    for (const server of this.servers) await this.child!.waitFor(`${server.address} to answer`, () => server.isReady());
  }

  /** Always SIGKILL: after SIGTERM, `weed` can take minutes to end. */
  async kill(): Promise<void> {
    await this.child?.stop('SIGKILL');
  }
}

/** Unless the cluster is `separate`, its first servers share a process, and killing one kills them all. */
export class Server {
  process!: WeedProcess;
  /** The way to this server's HTTP and gRPC ports, in a `relayed` cluster. */
  readonly relay = new Relay();
  /** The advertised `host:port`, which is the relay's in a `relayed` cluster. */
  readonly address: string;
  /** For the rig's own requests. It bypasses the relay. */
  readonly http: FilerHttp;

  constructor(
    readonly host: string,
    readonly port: number,
    access: Access = {},
  ) {
    this.address = `${host}:${port}`;
    this.http = new FilerHttp(`${BIND_HOST}:${port}`, access);
  }

  get pid(): number {
    return this.process.child!.pid;
  }

  /** The end of what the process has logged since its last start. */
  get log(): string {
    return this.process.child?.stderr ?? '';
  }

  kill(): Promise<void> {
    return this.process.kill();
  }

  start(): Promise<void> {
    return this.process.start();
  }

  async restart(): Promise<void> {
    await this.kill();
    await this.start();
  }

  /** Freezes the process. Its ports stay open. */
  pause(): void {
    this.process.child!.signal('SIGSTOP');
  }

  resume(): void {
    this.process.child!.signal('SIGCONT');
  }

  /** Any HTTP answer will do: a server that wants TLS or a token still gives one. */
  async isReady(): Promise<boolean> {
    await (await this.http.send('GET', '/healthz')).body.dump();
    return true;
  }

  async openRelay(httpUpstreamPort = this.port): Promise<void> {
    if (this.host !== RELAY_HOST) return;
    await this.relay.listen(this.port, httpUpstreamPort);
    await this.relay.listen(this.port + GRPC_OFFSET);
  }

  async close(): Promise<void> {
    this.relay.close();
    await this.http.agent.destroy();
  }
}

export class VolumeServer extends Server {
  /** Set in a cluster with `faultProxy`. */
  faults!: FaultProxy;

  async openFaultProxy(): Promise<number> {
    this.faults = new FaultProxy(this.port);
    return this.faults.listen();
  }

  override async close(): Promise<void> {
    this.faults?.close();
    await super.close();
  }
}

export class Filer extends Server {
  readonly grpc: FilerGrpc;
  /** A name that comes before all others in its store. */
  listsAfter = '';

  constructor(host: string, port: number, access: Access = {}) {
    super(host, port, access);
    this.grpc = new FilerGrpc(`${BIND_HOST}:${port + GRPC_OFFSET}`, access.grpcCredentials);
  }

  at(path = '/'): Tree {
    return new Tree(this, path);
  }

  override async isReady(): Promise<boolean> {
    await this.grpc.call('GetFilerConfiguration');
    return super.isReady();
  }

  override async close(): Promise<void> {
    this.grpc.client.close();
    await super.close();
  }
}
