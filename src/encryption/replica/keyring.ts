// The keys of an encrypted replica, and which paths are whose.
import { createSecretKey, hkdfSync, type KeyObject } from 'node:crypto';
import { parentOf } from '../../support/paths.js';

export type Role = 'admin' | 'user';

export const KEY_ID_BYTES = 8;
const KEY_BYTES = 32;
const SALT = 'weedsync-enc-1';

/** The key that is derived from a secret for one role. The secret itself is not kept. */
export class WrappingKey {
  readonly id: Buffer;
  readonly kek: KeyObject;

  constructor(secret: string, role: Role) {
    const derive = (purpose: string, length: number): Buffer =>
      Buffer.from(hkdfSync('sha256', secret, SALT, `${purpose} ${role}`, length));
    this.id = derive('id', KEY_ID_BYTES);
    this.kek = createSecretKey(derive('kek', KEY_BYTES));
  }
}

export interface KeyOwner {
  readonly key: WrappingKey | undefined;
  /** Used only to decrypt. */
  readonly oldKeys: readonly WrappingKey[];
}

export interface Tenant extends KeyOwner {
  readonly name: string;
  /** The tenant's folders on the source. */
  readonly paths: readonly string[];
}

export class Keyring {
  readonly #byName: ReadonlyMap<string, Tenant>;
  readonly #byPath: ReadonlyMap<string, Tenant>;

  constructor(
    readonly admin: KeyOwner | undefined,
    readonly tenants: readonly Tenant[],
  ) {
    this.#byName = new Map(tenants.map((tenant) => [tenant.name, tenant]));
    this.#byPath = new Map(tenants.flatMap((tenant) => tenant.paths.map((path) => [path, tenant])));
  }

  /** Looks up by name, never by key id: one tenant's key must not vouch for another's file. */
  ownerOf(role: Role, tenant: string): KeyOwner | undefined {
    return role === 'admin' ? this.admin : this.#byName.get(tenant);
  }

  /** The tenant with the longest path at or above this path of the source. */
  tenantAt(sourcePath: string): Tenant | undefined {
    for (let path = sourcePath; ; path = parentOf(path)) {
      const tenant = this.#byPath.get(path);
      if (tenant || path === '/') return tenant;
    }
  }

  /** False if the key file's paths show that the path is not this tenant's. */
  mayOwn(tenant: string, sourcePath: string): boolean {
    const owner = this.tenantAt(sourcePath);
    return owner ? owner.name === tenant : !this.#byName.get(tenant)?.paths.length;
  }
}
