import type { SecureContext } from 'node:tls';
import type { ClientTls } from './access.js';
import type { HttpAnswer } from './http-answers.js';
import { HttpConnection, type HttpRequest } from './http-client.js';
import { RouteChanges } from './route-changes.js';

const PIPELINE_DEPTH = 32;
/** A server answers one connection's requests in turn, so pipelining starts only once this many are busy. */
const SPREAD_CONNECTIONS = 8;
const MOST_SHARED_CONNECTIONS = 128;
/** An older volume server can stall for 30 s on a request that arrived before the last one was answered. */
const OLDEST_PIPELINING_VERSION = { major: 4, minor: 44 };

/** The connections to one server for one size of request. Only small requests are pipelined. */
export class HttpConnections {
  #connections: HttpConnection[] = [];
  /** How many requests a connection carries at once: 1 until an answer shows that the server can take more. */
  #depth = 1;
  #knowsServer = false;
  /** This connection gets the turn's further requests too, so that they leave together. */
  #lastChosen: HttpConnection | undefined;

  constructor(
    private readonly server: string,
    private readonly tls: ClientTls | undefined,
    private readonly use: { readonly small: boolean; readonly mayPipeline: boolean },
    private readonly closing: AbortSignal,
    private readonly route = new RouteChanges(),
  ) {}

  /** Resolves with any complete answer, whatever its status. */
  send(request: HttpRequest): Promise<HttpAnswer> {
    try {
      this.closing.throwIfAborted();
      const connection = (this.#lastChosen = this.#choose());
      const isBusy = connection.inFlight > 0 || this.#connections.length >= SPREAD_CONNECTIONS;
      return connection.send(request, isBusy && this.#depth > 1);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  close(): void {
    for (const connection of this.#connections) this.#drop(connection);
  }

  #learn(answer: HttpAnswer): void {
    if (this.#knowsServer) return;
    const [, major, minor] = /^SeaweedFS Volume .*?(\d+)\.(\d+)/.exec(answer.header('server')) ?? [];
    const oldest = OLDEST_PIPELINING_VERSION;
    const isRecent = (Number(major) - oldest.major || Number(minor) - oldest.minor) >= 0;
    this.#knowsServer = true;
    this.#depth = this.use.small && this.use.mayPipeline && isRecent ? PIPELINE_DEPTH : 1;
  }

  #choose(): HttpConnection {
    const context = this.tls?.context();
    if (this.#connections[0] && this.#connections[0].options.context !== context) this.#retireOld(context);
    const last = this.#lastChosen;
    const count = this.#connections.length;
    const isSpread = count >= SPREAD_CONNECTIONS;
    if (isSpread && last?.isGathering && last.inFlight < this.#depth && last.options.context === context) return last;
    let best: HttpConnection | undefined;
    for (const connection of this.#connections) {
      if (connection.options.context !== context) continue;
      if (connection.inFlight === 0) return connection;
      if (!best || connection.inFlight < best.inFlight) best = connection;
    }
    if (best && this.use.small && isSpread) {
      // Until the first answer, a burst would open a connection for each request.
      const depth = this.#knowsServer ? this.#depth : PIPELINE_DEPTH;
      if (best.inFlight < depth || count >= MOST_SHARED_CONNECTIONS) return best;
    }
    return this.#open(context);
  }

  /** After a certificate is renewed, each older connection is dropped once it is idle. */
  #retireOld(context: SecureContext | undefined): void {
    for (const connection of this.#connections) {
      if (connection.options.context !== context && connection.inFlight === 0) this.#drop(connection);
    }
  }

  #drop(connection: HttpConnection): void {
    this.#connections = this.#connections.filter((other) => other !== connection);
    if (this.#lastChosen === connection) this.#lastChosen = undefined;
    connection.close();
  }

  #open(context: SecureContext | undefined): HttpConnection {
    const connection = new HttpConnection({
      server: this.server,
      context,
      verifiesServer: this.tls?.verifiesServer !== false,
      route: this.route,
      depth: () => this.#depth,
      onHead: (answer) => this.#learn(answer),
      // What comes back at this address may be another version.
      onError: () => (this.#knowsServer = false),
    });
    this.#connections.push(connection);
    return connection;
  }
}
