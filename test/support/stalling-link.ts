// A way to a lone filer that can stall in the middle of a write, and deliver that write much later.
import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import protobuf from 'protobufjs';
import type { Cluster } from './cluster.js';
import { freePort, GRPC_OFFSET } from './ports.js';
import { BIND_HOST, Relay, RELAY_HOST } from './relay.js';
import type { Tree } from './tree.js';
import { waitFor } from './wait.js';

const PREFACE_BYTES = 24;
const FRAME_HEAD_BYTES = 9;
const DATA = 0;

interface Request {
  readonly upstream: Socket;
  readonly streamId: number;
  readonly frames: Buffer[];
  isAnswered: boolean;
}

export class StallingLink {
  readonly #http = new Relay();
  readonly #grpc: Server = createServer({ noDelay: true }, (client) => this.#accept(client));
  readonly #sockets = new Set<Socket>();
  #matches: ((data: Buffer) => boolean) | undefined;
  #held: Request | undefined;
  #isStalled = false;

  private constructor(
    private readonly tree: Tree,
    private readonly port: number,
  ) {}

  static async to(tree: Tree): Promise<StallingLink> {
    const link = new StallingLink(tree, await freePort());
    await link.#http.listen(link.port, tree.filer.port);
    await once(link.#grpc.listen(link.port + GRPC_OFFSET, RELAY_HOST), 'listening');
    return link;
  }

  get endpoint(): string {
    return `${RELAY_HOST}:${this.port}${this.tree.root}`;
  }

  /** The bytes of the write that is held back, if there is one yet. */
  get held(): Buffer | undefined {
    return this.#held && Buffer.concat(this.#held.frames);
  }

  /**
   * Holds back the next write that has this text, and from then on lets no gRPC through. A write is known by its
   * source's signature, which no lookup carries.
   */
  async stallAtWrite(source: Cluster, text: string): Promise<void> {
    const { signature } = await source.filer.grpc.call('GetFilerConfiguration');
    const signed = protobuf.Writer.create().int32(signature).finish();
    this.#matches = (data) => data.includes(signed) && data.includes(text);
  }

  /** Resets the stalled connections, and lets new ones work. The write stays on its way. */
  mend(): void {
    this.#isStalled = false;
    for (const socket of this.#sockets) if (socket !== this.#held?.upstream) socket.destroy();
  }

  /** Lets the write arrive, and waits until the filer has answered it. */
  async deliver(): Promise<void> {
    const held = this.#held!;
    held.upstream.write(Buffer.concat(held.frames.splice(0)));
    await waitFor('the filer to answer the late write', () => held.isAnswered, { intervalMs: 20 });
  }

  [Symbol.dispose](): void {
    this.#http.close();
    this.#grpc.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(client: Socket): void {
    const upstream = connect({ host: BIND_HOST, port: this.tree.filer.port + GRPC_OFFSET, noDelay: true });
    const heldHere = () => (this.#held?.upstream === upstream ? this.#held : undefined);
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      this.#sockets.add(socket);
      socket.on('error', () => {});
      socket.on('close', () => this.#sockets.delete(socket) && !heldHere() && other.destroy());
    }
    onFrames(client, PREFACE_BYTES, (frame, dataOf) => {
      if (dataOf && this.#matches?.(frame)) {
        this.#held = { upstream, streamId: dataOf, frames: [], isAnswered: false };
        this.#matches = undefined;
        this.#isStalled = true;
      }
      const held = heldHere();
      if (held && dataOf === held.streamId) held.frames.push(frame);
      else if (!held && !this.#isStalled) upstream.write(frame);
    });
    onFrames(upstream, 0, (frame, dataOf) => {
      const held = heldHere();
      if (held) held.isAnswered ||= dataOf === held.streamId && held.frames.length === 0;
      else if (!this.#isStalled) client.write(frame);
    });
  }
}

/** Cuts HTTP/2 into its preface and its frames. `dataOf` is the stream of a DATA frame, and 0 for any other. */
function onFrames(socket: Socket, prefaceBytes: number, onFrame: (frame: Buffer, dataOf: number) => void): void {
  let rest = Buffer.alloc(0);
  socket.on('data', (bytes) => {
    rest = Buffer.concat([rest, bytes]);
    while (rest.length >= FRAME_HEAD_BYTES) {
      const length = prefaceBytes || FRAME_HEAD_BYTES + rest.readUIntBE(0, 3);
      if (rest.length < length) return;
      onFrame(rest.subarray(0, length), !prefaceBytes && rest[3] === DATA ? rest.readUInt32BE(5) : 0);
      rest = rest.subarray(length);
      prefaceBytes = 0;
    }
  });
}
