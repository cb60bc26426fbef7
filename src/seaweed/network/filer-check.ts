// Checks that a filer's connections lead to the expected store. An address proves nothing, because two sites can use
// the same names.
//
// No call goes out on a new connection before the connection has reported the right signature. A proxy can also change
// its route under an open connection, so every call is followed by another check within RECHECK_MS. If that check
// fails, the run is told that its last requests do not count.
import { readTag, TAG_KEY } from '../copy-tag.js';
import { type GetFilerConfigurationResponse, SeaweedFiler } from '../generated/filer.js';
import { type FilerIdentity, type RerouteListener, WrongFilerError } from '../transport.js';
import { callOn, type ConnectionCheck } from './grpc-channel.js';
import type { GrpcConnection } from './grpc-connection.js';
import type { GrpcServer } from './grpc-server.js';

const TIMEOUT_MS = 5000;
/** How soon a call is followed by a check. Well below the time between two saves of a position. */
const RECHECK_MS = 250;

export class FilerCheck implements ConnectionCheck {
  /** Unset until the filer is known to be one of the cluster's. */
  #expected: FilerIdentity | undefined;
  readonly #signatures = new WeakMap<GrpcConnection, number>();
  #checks = new WeakMap<GrpcConnection, Promise<void>>();
  #passed = new WeakSet<GrpcConnection>();
  readonly #due = new WeakSet<GrpcConnection>();
  #onRerouted: RerouteListener = () => {};
  #hasBeenUsed = false;

  constructor(private readonly server: GrpcServer) {}

  expect(identity: FilerIdentity, onRerouted?: RerouteListener): void {
    this.#onRerouted = onRerouted ?? this.#onRerouted;
    const isOther = this.#expected !== undefined && this.#expected.signature !== identity.signature;
    // A connection that passed by its signature alone may lead to a copy of the disks, so all are checked again.
    if (identity.foreignTags.join() !== this.#expected?.foreignTags.join())
      [this.#checks, this.#passed] = [new WeakMap(), new WeakSet()];
    this.#expected = identity;
    if (isOther) this.server.hangUp();
  }

  hasPassed(connection: GrpcConnection): boolean {
    return !this.#expected || this.#passed.has(connection);
  }

  noteCall(connection: GrpcConnection): void {
    if (!this.#expected || this.#due.has(connection)) return;
    this.#hasBeenUsed = true;
    this.#due.add(connection);
    setTimeout(() => void this.#recheck(connection), RECHECK_MS).unref();
  }

  async run(connection: GrpcConnection): Promise<void> {
    if (this.hasPassed(connection)) return;
    if (!this.#checks.has(connection)) this.#checks.set(connection, this.#run(connection));
    await this.#checks.get(connection);
  }

  /** The one call that needs no check. An answer from another store is returned too, for discovery to judge. */
  async configurationOn(connection: GrpcConnection): Promise<GetFilerConfigurationResponse> {
    const configuration = await this.#ask(connection);
    if (configuration.signature === this.#expected?.signature) await this.run(connection);
    else if (this.#expected) this.#wrong(connection, this.#otherStore(configuration.signature));
    return configuration;
  }

  async signatureOn(connection: GrpcConnection): Promise<number> {
    return (await this.#ask(connection)).signature;
  }

  async #ask(connection: GrpcConnection): Promise<GetFilerConfigurationResponse> {
    const method = SeaweedFiler.GetFilerConfiguration;
    const configuration = await callOn(this.server, connection, method, method.request.create(), TIMEOUT_MS);
    this.#signatures.set(connection, configuration.signature);
    return configuration;
  }

  async #run(connection: GrpcConnection): Promise<void> {
    try {
      await this.#require(connection, this.#signatures.get(connection) ?? (await this.signatureOn(connection)));
      this.#passed.add(connection);
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async #recheck(connection: GrpcConnection): Promise<void> {
    this.#due.delete(connection);
    try {
      await this.#require(connection, await this.signatureOn(connection));
    } catch {
      // A wrong store is already reported, and the next call will meet any other failure.
    }
  }

  async #require(connection: GrpcConnection, signature: number): Promise<void> {
    const expected = this.#expected as FilerIdentity;
    if (signature !== expected.signature) throw this.#wrong(connection, this.#otherStore(signature));
    if (expected.foreignTags.length > 0 && expected.foreignTags.includes(await this.#tagOn(connection)))
      throw this.#wrong(connection, 'the other cluster, which has the same signature');
  }

  async #tagOn(connection: GrpcConnection): Promise<number> {
    const method = SeaweedFiler.KvGet;
    const request = method.request.create({ key: TAG_KEY });
    const { value, error } = await callOn(this.server, connection, method, request, TIMEOUT_MS);
    if (error !== '') throw this.server.failure({ fault: 'failed', reason: error });
    return readTag(value);
  }

  #otherStore(signature: number): string {
    return `a filer with store ${signature}, and not ${this.#expected?.signature}`;
  }

  /** Reports the reroute and closes every connection: a proxy that changed its route has done so for all of them. */
  #wrong(connection: GrpcConnection, where: string): WrongFilerError {
    const error = new WrongFilerError(`${this.server.name}: the address now leads to ${where}`);
    if (this.#hasBeenUsed) this.#onRerouted(error, this.#passed.has(connection));
    this.#hasBeenUsed = false;
    this.server.hangUp();
    return error;
  }
}
