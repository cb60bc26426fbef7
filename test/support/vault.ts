// A real key service for SSE-KMS: Vault in dev mode, on loopback. The `local` provider of `weed` cannot serve two
// clusters, because each process makes up its own keys.
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child } from './child.js';
import { tempFolder } from './cleanup.js';
import type { ClusterOptions } from './cluster-options.js';
import { freePort } from './ports.js';
import { installFromCondaForge, namedBy, onPath } from './programs.js';
import { BIND_HOST } from './relay.js';

const VERSION = '1.21';

export class Vault {
  readonly token = `root-${randomUUID()}`;
  readonly folder = tempFolder();

  constructor(readonly port: number) {}

  get address(): string {
    return `http://${BIND_HOST}:${this.port}`;
  }

  /** As root. Throws unless it succeeds. */
  async ask(path: string, body?: object, method = body ? 'POST' : 'GET') {
    const response = await fetch(`${this.address}/v1/${path}`, {
      method,
      headers: { 'x-vault-token': this.token },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(60_000),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`Vault answers ${path} with ${response.status}: ${text}`);
    return text === '' ? undefined : JSON.parse(text);
  }

  /** A derived key, which opens nothing unless the encryption context is the same to the byte. */
  async createKey(name: string): Promise<void> {
    await this.ask(`transit/keys/${name}`, { derived: true });
  }

  /** The text of a gateway's configuration. `settings` replace those of the provider. */
  configuration(settings: object = {}): string {
    const providers = { shared: { type: 'openbao', address: this.address, token: this.token, ...settings } };
    return JSON.stringify({ kms: { default_provider: 'shared', providers } }, undefined, 2);
  }

  configurationFile(settings?: object): string {
    const path = join(this.folder, `${randomUUID()}.json`);
    writeFileSync(path, this.configuration(settings));
    return path;
  }

  gatewayOptions(): ClusterOptions {
    return { s3: true, s3Args: ['-config=s3.json'], files: { 's3.json': this.configuration() } };
  }
}

/** It comes from the variable `VAULT`, from the PATH or from conda-forge, and ends with the test process. */
export async function startVault(): Promise<Vault> {
  const program = namedBy('VAULT') ?? onPath('vault') ?? (await installFromCondaForge('vault', VERSION, 'vault'));
  const vault = new Vault(await freePort());
  const listening = `-dev-listen-address=${BIND_HOST}:${vault.port}`;
  const args = ['server', '-dev', '-dev-no-store-token', `-dev-root-token-id=${vault.token}`, listening];
  // Without an address, one of its libraries starts a D-Bus daemon.
  const env = { HOME: vault.folder, CHECKPOINT_DISABLE: '1', DBUS_SESSION_BUS_ADDRESS: 'disabled:' };
  const server = new Child(program, args, { cwd: vault.folder, env, keepLast: 20_000 });
  await server.waitForOutput('Root Token:');
  await vault.ask('sys/mounts/transit', { type: 'transit' });
  return vault;
}
