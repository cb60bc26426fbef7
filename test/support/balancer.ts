// One address before filers, which takes them in turn and notes each gRPC call.
import { once } from 'node:events';
import { connect as connectHttp2, constants, createServer, type ServerHttp2Session } from 'node:http2';
import { connect, createServer as createTcpServer, type Socket } from 'node:net';
import { freePort, GRPC_OFFSET } from './ports.js';
import { BIND_HOST } from './relay.js';
import type { Filer } from './server.js';
import type { Tree } from './tree.js';

/** A TCP balancer picks a filer for each connection. nginx and Traefik pick one for each call. */
export type Turn = 'connection' | 'call';

export class Balancer {
  /** The names of the gRPC calls so far. */
  readonly calls: string[] = [];
  port = 0;
  readonly #sockets = new Set<Socket>();
  readonly #http = createTcpServer({ noDelay: true }, (client) => this.#carryBytes(client));
  readonly #grpc = createServer().on('session', (session) => this.#carryCalls(session));
  readonly #turns = { http: 0, grpc: 0 };

  private constructor(
    /** A test may change them. Connections that are open stay with theirs. */
    public filers: Filer[],
    private readonly turn: Turn,
  ) {}

  static async start(filers: Filer[], turn: Turn = 'connection'): Promise<Balancer> {
    const balancer = new Balancer(filers, turn);
    const port = (balancer.port = await freePort());
    balancer.#grpc.on('connection', (socket) => balancer.#track(socket));
    await once(balancer.#http.listen(port, BIND_HOST), 'listening');
    await once(balancer.#grpc.listen(port + GRPC_OFFSET, BIND_HOST), 'listening');
    return balancer;
  }

  /** The endpoint of a folder. */
  to(tree: Tree): string {
    return `${BIND_HOST}:${this.port}${tree.root}`;
  }

  cut(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  close(): void {
    this.#http.close();
    this.#grpc.close();
    this.cut();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #track(socket: Socket): Socket {
    this.#sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
  }

  #carryBytes(client: Socket): void {
    const { port } = this.filers[this.#turns.http++ % this.filers.length]!;
    const upstream = this.#track(connect({ host: BIND_HOST, port, noDelay: true }));
    this.#track(client).on('close', () => upstream.destroy());
    client.pipe(upstream.on('close', () => client.destroy())).pipe(client);
  }

  #carryCalls(session: ServerHttp2Session): void {
    const filers = this.turn === 'call' ? this.filers : [this.filers[this.#turns.grpc++ % this.filers.length]!];
    const upstreams = filers.map(({ port }) => connectHttp2(`http://${BIND_HOST}:${port + GRPC_OFFSET}`));
    for (const upstream of upstreams) upstream.on('error', () => {}).on('close', () => session.destroy());
    session.on('error', () => {}).on('close', () => upstreams.forEach((upstream) => upstream.destroy()));
    session.on('stream', (stream, headers) => {
      this.calls.push(headers[':path']!.split('/').at(-1)!);
      const upstream = upstreams[this.turn === 'call' ? this.#turns.grpc++ % upstreams.length : 0]!;
      stream.on('error', () => {});
      if (upstream.closed || upstream.destroyed) return session.destroy();
      const call = upstream.request(headers).on('error', () => {});
      let trailers = {};
      stream.on('close', () => call.close(constants.NGHTTP2_CANCEL)).pipe(call);
      stream.on('wantTrailers', () => stream.sendTrailers(trailers));
      call.on('trailers', (received) => (trailers = received));
      call.on('response', (received, flags) => {
        if (stream.closed || stream.destroyed) return;
        const endStream = (flags & constants.NGHTTP2_FLAG_END_STREAM) !== 0;
        stream.respond(received, { endStream, waitForTrailers: !endStream });
        if (endStream) call.resume();
        else call.pipe(stream);
      });
    });
  }
}
