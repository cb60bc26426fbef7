// An entry's data key, wrapped once for its tenant and once for the admin.
import type { Entry } from '../../seaweed/generated/filer.js';
import { asBuffer } from '../../seaweed/wire.js';
import { box, unbox } from '../../support/aes-gcm.js';
import { sameBytes } from '../../support/bytes.js';
import { UnresolvedError } from '../../support/errors.js';
import { relativeIfWithin, resolveUnder } from '../../support/paths.js';
import { KEY_ID_BYTES, type Keyring, type Role, type WrappingKey } from './keyring.js';
import { ALGORITHM_KEY, KEY_PREFIX } from './outer-entry.js';

export const ALGORITHM = Buffer.from('1 AES-256-GCM');
export const TENANT_KEY = `${KEY_PREFIX}tenant`;
export const WRAP_KEYS = { admin: `${KEY_PREFIX}dek-admin`, user: `${KEY_PREFIX}dek-user` } as const;
export const ROOTS_KEY = `${KEY_PREFIX}roots`;
export const ROLES = ['admin', 'user'] as const;

const SHARED_SECRET_WRAP = 1;
const HEAD_BYTES = 1 + KEY_ID_BYTES;
const ROOTS = Buffer.from('roots');

/** The entry is not as it was written. */
export class DamagedError extends UnresolvedError {
  constructor(what: string) {
    super('lost', `it was changed after it was encrypted: ${what}`);
  }
}

/** The key that opens a wrap, or why none does: the key file has no key for that role, or not the right one. */
export type WrapState = WrappingKey | 'no key' | 'unknown key' | 'damaged';

export interface Unwrapped extends Readonly<Record<Role, WrapState>> {
  readonly dataKey: Buffer;
  readonly tenant: string;
}

/** Where a job copies from and to. Tenants are paths of the source, and a reader sees only those of the replica. */
export interface Roots {
  readonly source: string;
  readonly target: string;
}

export function wrap({ id, kek }: WrappingKey, dataKey: Buffer, tenant: Uint8Array): Buffer {
  const associated = Buffer.concat([Buffer.of(SHARED_SECRET_WRAP), id, tenant]);
  return Buffer.concat([associated.subarray(0, HEAD_BYTES), box(kek, dataKey, associated)]);
}

/** Throws an UnresolvedError unless one of the wraps opens. */
export function unwrap({ extended }: Entry, keyring: Keyring): Unwrapped {
  const [algorithm, label] = [extended.get(ALGORITHM_KEY), extended.get(TENANT_KEY)];
  if (algorithm && !sameBytes(algorithm, ALGORITHM))
    throw new UnresolvedError('key', 'it is encrypted in a format that this weedsync does not know: upgrade weedsync');
  if (!algorithm || !label) throw new DamagedError('its format or its tenant is not named');
  const tenant = asBuffer(label).toString();
  let dataKey: Buffer | undefined;
  const open = (role: Role): WrapState => {
    const owner = keyring.ownerOf(role, tenant);
    const keys = [owner?.key ?? [], owner?.oldKeys ?? []].flat();
    const wrapped = extended.get(WRAP_KEYS[role]);
    if (keys.length === 0) return 'no key';
    if (!wrapped || wrapped.length < HEAD_BYTES) return 'damaged';
    const key = keys.find(({ id }) => wrapped[0] === SHARED_SECRET_WRAP && id.equals(wrapped.subarray(1, HEAD_BYTES)));
    if (!key) return 'unknown key';
    const opened = unbox(
      key.kek,
      wrapped.subarray(HEAD_BYTES),
      Buffer.concat([wrapped.subarray(0, HEAD_BYTES), label]),
    );
    return opened && (dataKey ??= opened).equals(opened) ? key : 'damaged';
  };
  const [admin, user] = [open('admin'), open('user')];
  if (dataKey) return { dataKey, tenant, admin, user };
  if (admin === 'damaged' || user === 'damaged') throw new DamagedError('its data key does not open');
  throw new UnresolvedError(
    'key',
    `no key of the key file opens it: it needs the admin's, or that of tenant ${tenant}`,
  );
}

/** The roots are wrapped under the admin's key, because a tenant could forge anything under a data key. */
export function wrapRoots({ kek }: WrappingKey, { source, target }: Roots): Buffer {
  return box(kek, Buffer.from(JSON.stringify([source, target])), ROOTS);
}

/** Undefined if the admin's key opens no roots in the entry. Equal roots are not stored. */
export function unwrapRoots({ extended }: Entry, { admin }: Unwrapped): Roots | undefined {
  const text = typeof admin === 'string' ? undefined : unbox(admin.kek, extended.get(ROOTS_KEY), ROOTS);
  if (!text) return undefined;
  const [source, target] = JSON.parse(text.toString()) as [string, string];
  return { source, target };
}

export function sourcePathOf(replicaPath: string, roots: Roots | undefined): string {
  const relativePath = roots && relativeIfWithin(roots.target, replicaPath);
  return roots && relativePath ? resolveUnder(roots.source, relativePath) : replicaPath;
}

/** Wraps the data key under each owner's current `key`. Returns `stored` itself if nothing changes. */
export function rewrapped(stored: Entry, unwrapped: Unwrapped, keyring: Keyring): Entry {
  const { dataKey, tenant } = unwrapped;
  const changes = new Map<string, Uint8Array>();
  for (const role of ROLES) {
    const key = keyring.ownerOf(role, tenant)?.key;
    if (!key || key === unwrapped[role]) continue;
    changes.set(WRAP_KEYS[role], wrap(key, dataKey, Buffer.from(tenant)));
    const roots = role === 'admin' ? unwrapRoots(stored, unwrapped) : undefined;
    if (roots) changes.set(ROOTS_KEY, wrapRoots(key, roots));
  }
  return changes.size > 0 ? { ...stored, extended: new Map([...stored.extended, ...changes]) } : stored;
}
