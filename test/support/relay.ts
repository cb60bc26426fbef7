// A TCP relay that stands for the network between weedsync and a server.
import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';

export const BIND_HOST = '127.0.0.1';
/** The address that a relayed cluster advertises. */
export const RELAY_HOST = '127.0.0.2';
const MAX_DELAYED_BYTES = 16 * 2 ** 20;

export class Relay {
  /** Bytes passed so far, in both directions. */
  bytes = 0;
  #roundTripMs = 0;
  #sparesFiler = false;
  #cutsNext = false;
  #state: 'open' | 'refusing' | 'silent' = 'open';
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #silenced = new WeakSet<Socket>();
  readonly #ofWeed = new WeakSet<Socket>();

  async listen(port: number, upstreamPort = port, host = RELAY_HOST): Promise<void> {
    const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => this.#accept(client, upstreamPort));
    this.#servers.push(server);
    await once(server.listen({ port, host, backlog: 4096 }), 'listening');
  }

  /** Adds this much to each round trip. `sparesFiler` leaves out `weed`'s own HTTP requests, for a filer's sake. */
  delay(roundTripMs: number, { sparesFiler = false } = {}): void {
    this.#roundTripMs = roundTripMs;
    this.#sparesFiler = sparesFiler;
  }

  /** Resets the open connections. New ones work. */
  cut(): void {
    for (const socket of this.#sockets) {
      if (socket.connecting || socket.writableEnded) socket.destroy();
      else socket.resetAndDestroy();
    }
  }

  /** Resets the next connection as soon as it has sent something. Those after it work. */
  cutNext(): void {
    this.#cutsNext = true;
  }

  /** Resets the open connections, and new ones until `restore`. */
  refuse(): void {
    this.#state = 'refusing';
    this.cut();
  }

  /** The open connections stay open but never carry another byte, as when a firewall forgets them. New ones work. */
  silence(): void {
    for (const socket of this.#sockets) this.#silenced.add(socket);
  }

  /** Silences the open connections, and new ones until `restore`. */
  blackhole(): void {
    this.#state = 'silent';
    this.silence();
  }

  /** Lets new connections work again. Silenced ones stay silent until they are cut. */
  restore(): void {
    this.#state = 'open';
  }

  close(): void {
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(client: Socket, port: number): void {
    this.#track(client);
    if (this.#cutsNext) {
      this.#cutsNext = false;
      return void client.once('data', () => client.resetAndDestroy());
    }
    if (this.#state === 'refusing') return void client.resetAndDestroy();
    if (this.#state === 'silent') return void client.resume();
    const upstream = connect({ host: BIND_HOST, port, noDelay: true, allowHalfOpen: true });
    this.#track(upstream);
    client.once('data', (bytes) => {
      if (bytes.includes('Go-http-client')) this.#ofWeed.add(client).add(upstream);
    });
    this.#forward(client, upstream);
    this.#forward(upstream, client);
  }

  #track(socket: Socket): void {
    this.#sockets.add(socket);
    socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
  }

  #forward(from: Socket, to: Socket): void {
    const delayed: { dueAt: number; size: number; deliver(): unknown }[] = [];
    let delayedBytes = 0;
    const regulate = () => (to.writableNeedDrain || delayedBytes > MAX_DELAYED_BYTES ? from.pause() : from.resume());
    const deliverDue = (): void => {
      while (delayed[0] && delayed[0].dueAt <= performance.now()) {
        const { size, deliver } = delayed.shift()!;
        delayedBytes -= size;
        if (this.#silenced.has(from)) continue;
        this.bytes += size;
        deliver();
      }
      if (delayed[0]) setTimeout(deliverDue, delayed[0].dueAt - performance.now());
      regulate();
    };
    const send = (size: number, deliver: () => unknown): void => {
      delayedBytes += size;
      const delayMs = this.#sparesFiler && this.#ofWeed.has(from) ? 0 : this.#roundTripMs / 2;
      if (delayed.push({ dueAt: performance.now() + delayMs, size, deliver }) === 1) deliverDue();
      else regulate();
    };
    to.on('drain', regulate);
    from.on('data', (bytes) => send(bytes.length, () => to.write(bytes)));
    from.on('end', () => send(0, () => to.end()));
    from.on('close', () => send(0, () => (from.readableEnded ? to.destroySoon() : to.destroy())));
  }
}
