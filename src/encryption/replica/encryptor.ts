// Encrypts the entries of a job's target, and opens them again, so that the rest of the job sees an ordinary copy.
import { type ChunkReader, ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { flatten, flattenAtOnce } from '../../seaweed/chunks/manifests.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import { relativeTo, resolveUnder } from '../../support/paths.js';
import {
  encryptEntry,
  isMoved,
  isWithinTenant,
  withExpiryOf,
  type Opened,
  openEntry,
  type Recipients,
  withLifetime,
} from './format.js';
import type { Keyring, WrappingKey } from './keyring.js';
import { hasSecrets, isEncrypted } from './outer-entry.js';
import { unsealed } from './sealed-chunks.js';
import { DamagedError, type Roots, wrapRoots } from './wraps.js';

/** Whether a target entry can stay, needs a new record, or needs even its chunks copied again. */
export type Standing = 'sound' | 'stale' | 'unusable';

const OPENING = Symbol('opening');

interface TargetEntry extends Entry {
  readonly [OPENING]?: { readonly stored: Entry; readonly outcome: Opened | UnresolvedError };
}

/** The stored, encrypted form of an entry that `open` returned. */
export function storedOf(targetEntry: TargetEntry): Entry {
  return targetEntry[OPENING]?.stored ?? targetEntry;
}

/** All paths are absolute paths on the target. */
export class Encryptor {
  readonly #recipients: ReadonlyMap<string, Recipients>;

  /** The admin and each tenant of the keyring must have a key. */
  constructor(
    private readonly keyring: Keyring,
    private readonly roots: Roots,
    private readonly targetChunks: ChunkReader,
    /** A bucket's own entry stays plain, since the host's gateway reads its settings. */
    private readonly isBucket: (path: string) => boolean,
  ) {
    const admin = keyring.admin?.key as WrappingKey;
    const wrapped = roots.source === roots.target ? undefined : wrapRoots(admin, roots);
    this.#recipients = new Map(
      keyring.tenants.map(({ name, key }) => [
        name,
        { admin, user: key as WrappingKey, tenant: Buffer.from(name), roots: wrapped },
      ]),
    );
  }

  tenantAt(path: string): string | undefined {
    return this.keyring.tenantAt(resolveUnder(this.roots.source, relativeTo(this.roots.target, path)))?.name;
  }

  /** The source's entry with its chunks ready to be sealed under new keys. Throws an UnresolvedError. */
  prepare(entry: Entry, path: string): Entry {
    if (this.#hides(entry, path)) this.#recipientsAt(path);
    if (entry.chunks.every(({ cipherKey }) => cipherKey.length === 0)) return entry;
    return { ...entry, chunks: entry.chunks.map((chunk) => (chunk.cipherKey.length > 0 ? unsealed(chunk) : chunk)) };
  }

  encrypt(entry: Entry, path: string): Entry {
    return this.#hides(entry, path) ? encryptEntry(entry, path, this.#recipientsAt(path)) : entry;
  }

  /** The stored form of an entry that `open` gave, and whose creation time and TTL alone were changed. */
  reencrypt(targetEntry: TargetEntry): Entry {
    const { stored, outcome } = targetEntry[OPENING] ?? {};
    if (!stored || !outcome) return targetEntry;
    if (outcome instanceof UnresolvedError) throw outcome;
    return withLifetime(stored, outcome, targetEntry);
  }

  /** An entry that does not open is returned as stored, because it can still be removed: see `standingOf`. */
  async open(stored: Entry): Promise<Entry> {
    try {
      return this.openAtOnce(stored) ?? this.#open(stored, await flatten(stored, this.targetChunks));
    } catch (error) {
      if (!(error instanceof ChunkUnavailableError)) throw error;
      return unopened(stored, new DamagedError(error.message));
    }
  }

  /** Like `open`, but undefined if manifests must be read first. */
  openAtOnce(stored: Entry): Entry | undefined {
    if (!isEncrypted(stored)) return stored;
    const flat = flattenAtOnce(stored);
    return flat && this.#open(stored, flat);
  }

  /** Throws an UnresolvedError for an entry under a key that is unknown, which must not be written over. */
  standingOf(targetEntry: TargetEntry, path: string): Standing {
    const { stored, outcome } = targetEntry[OPENING] ?? {};
    if (!stored || !outcome) return this.#hides(targetEntry, path) ? 'unusable' : 'sound';
    if (outcome instanceof DamagedError) return 'unusable';
    if (outcome instanceof UnresolvedError) throw outcome;
    const { tenant, admin, user } = outcome;
    if (tenant !== this.tenantAt(path)) return 'unusable';
    if (admin === 'unknown key' || user === 'unknown key') {
      const whose = admin === 'unknown key' ? 'the admin' : `tenant ${tenant}`;
      const remedy = 'add that to old-keys or, if it is lost, run `weedsync rekey --keys`';
      throw new UnresolvedError('key', `its copy is under a key of ${whose} that the key file lacks: ${remedy}`);
    }
    const isStale = admin === 'damaged' || user === 'damaged' || isMoved(outcome, path);
    return isStale || !isWithinTenant(stored, outcome, path, this.keyring) ? 'stale' : 'sound';
  }

  /** Refuses to add a name to a hard link of another tenant. All names share `record`, and so one tenant. */
  refuseSpanningLink(record: TargetEntry, path: string): void {
    const outcome = record[OPENING]?.outcome;
    if (!outcome || outcome instanceof UnresolvedError || outcome.tenant === this.tenantAt(path)) return;
    throw new UnresolvedError(
      'key',
      `it is a hard link to a file of tenant ${outcome.tenant}, and is not that tenant's`,
    );
  }

  #open(stored: Entry, flat: Entry): TargetEntry {
    try {
      const outcome = openEntry(flat, this.keyring);
      // An overwrite keeps the old creation time, and the filer expires the entry by that stored time.
      return { ...withExpiryOf(outcome.entry, stored), [OPENING]: { stored, outcome } };
    } catch (error) {
      if (error instanceof UnresolvedError) return unopened(stored, error);
      throw error;
    }
  }

  #hides(entry: Entry, path: string): boolean {
    return hasSecrets(entry) && !(entry.isDirectory && entry.chunks.length === 0 && this.isBucket(path));
  }

  #recipientsAt(path: string): Recipients {
    const recipients = this.#recipients.get(this.tenantAt(path) ?? '');
    if (recipients) return recipients;
    throw new UnresolvedError('key', "it is under no tenant's paths: add it to one in the key file");
  }
}

function unopened(stored: Entry, outcome: UnresolvedError): TargetEntry {
  return { ...stored, [OPENING]: { stored, outcome } };
}
