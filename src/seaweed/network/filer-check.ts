// An address proves nothing: two sites can use the same names. So each new connection is asked which store it leads to.
import { readTag, TAG_KEY } from '../copy-tag.js';
import { type GetFilerConfigurationResponse, SeaweedFiler } from '../generated/filer.js';
import { type FilerIdentity, WrongFilerError } from '../transport.js';
import { callOn, type ConnectionCheck } from './grpc-channel.js';
import type { GrpcConnection } from './grpc-connection.js';
import type { GrpcServer } from './grpc-server.js';

const TIMEOUT_MS = 5000;

export class FilerCheck implements ConnectionCheck {
  /** Unset until the filer is known to be one of the cluster's. */
  #expected: FilerIdentity | undefined;
  readonly #signatures = new WeakMap<GrpcConnection, number>();
  #checks = new WeakMap<GrpcConnection, Promise<void>>();
  #passed = new WeakSet<GrpcConnection>();

  constructor(private readonly server: GrpcServer) {}

  expect(identity: FilerIdentity): void {
    const isOther = this.#expected !== undefined && this.#expected.signature !== identity.signature;
    // What passed by its signature alone may lead to a copy of the disks.
    if (identity.foreignTags.join() !== this.#expected?.foreignTags.join())
      [this.#checks, this.#passed] = [new WeakMap(), new WeakSet()];
    this.#expected = identity;
    if (isOther) this.server.hangUp();
  }

  hasPassed(connection: GrpcConnection): boolean {
    return !this.#expected || this.#passed.has(connection);
  }

  async run(connection: GrpcConnection): Promise<void> {
    if (this.hasPassed(connection)) return;
    if (!this.#checks.has(connection)) this.#checks.set(connection, this.#run(connection));
    await this.#checks.get(connection);
  }

  /** The one call that needs no check. An answer from another store is given as it is, for discovery to judge. */
  async configurationOn(connection: GrpcConnection): Promise<GetFilerConfigurationResponse> {
    const configuration = await this.#ask(connection);
    if (configuration.signature === this.#expected?.signature) await this.run(connection);
    // A proxy that has changed its route has done so for the connections that passed, too.
    else if (this.#expected) this.server.hangUp();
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
      const signature = this.#signatures.get(connection) ?? (await this.signatureOn(connection));
      const expected = this.#expected as FilerIdentity;
      if (signature !== expected.signature)
        throw this.#wrong(`a filer with store ${signature}, and not ${expected.signature}`);
      if (expected.foreignTags.length > 0 && expected.foreignTags.includes(await this.#tagOn(connection)))
        throw this.#wrong('the other cluster, which has the same signature');
      this.#passed.add(connection);
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async #tagOn(connection: GrpcConnection): Promise<number> {
    const method = SeaweedFiler.KvGet;
    const request = method.request.create({ key: TAG_KEY });
    const { value, error } = await callOn(this.server, connection, method, request, TIMEOUT_MS);
    if (error !== '') throw this.server.failure({ fault: 'failed', reason: error });
    return readTag(value);
  }

  #wrong(where: string): WrongFilerError {
    return new WrongFilerError(`${this.server.name}: the address now leads to ${where}`);
  }
}
