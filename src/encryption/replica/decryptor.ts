// Reads an encrypted replica, and trusts its host with nothing.
import { hasSse, isLinked } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { UnresolvedError } from '../../support/errors.js';
import { isMoved, isWithinTenant, type Opened, openEntry } from './format.js';
import type { Keyring } from './keyring.js';
import { hasDecoys, isEncrypted } from './outer-entry.js';
import { bareSse, checked } from './sealed-chunks.js';
import { DamagedError } from './wraps.js';

export interface ReadingRules {
  /** Accept an entry that was encrypted for another path. */
  readonly allowsMoved?: boolean;
  readonly requiresEncrypted?: boolean;
}

const MOST_COUNTED = 100_000;

export class Decryptor {
  readonly #plainPaths = new Set<string>();

  constructor(
    readonly keyring: Keyring,
    private readonly rules: ReadingRules = {},
    private readonly onFirstPlain: (path: string) => void = () => {},
  ) {}

  /** How many plain files were accepted, up to 100,000. */
  get plainFiles(): number {
    return this.#plainPaths.size;
  }

  /**
   * Decrypts a stored entry without manifests. `path` is where on the replica the entry should have been written. A
   * plain entry is returned unchanged. Throws an UnresolvedError.
   */
  open(flat: Entry, path: string): Entry {
    return this.examine(flat, path)?.entry ?? flat;
  }

  /** Like `open`, but also returns the record and the state of each key. Undefined for a plain entry. */
  examine(flat: Entry, path: string): Opened | undefined {
    if (!isEncrypted(flat)) return void this.#admitPlain(flat, path);
    const { keyring } = this;
    const opened = openEntry(flat, keyring);
    const moved = isMoved(opened, path);
    if (moved && !this.rules.allowsMoved) {
      const place = isLinked(opened.record) ? 'another hard link' : opened.record.name;
      throw new UnresolvedError('key', `it was encrypted as ${place}: if it was moved on purpose, give --allow-moved`);
    }
    const hasPlace = !moved || !isLinked(opened.record);
    if (keyring.admin && hasPlace && !isWithinTenant(flat, opened, path, keyring)) {
      const reason = `it was encrypted for tenant ${opened.tenant}, and by the key file its path is not that tenant's`;
      throw new UnresolvedError('key', reason);
    }
    return opened;
  }

  #admitPlain(entry: Entry, path: string): void {
    if (hasDecoys(entry)) throw new DamagedError('its keys and its record were taken off');
    // A folder with content but no MIME type is a bucket with its settings, and not an object.
    const isObject = entry.chunks.length > 0 || (entry.content.length > 0 && Boolean(entry.attributes?.mime));
    if (entry.isDirectory && !isObject) return;
    if (this.rules.requiresEncrypted)
      throw new UnresolvedError('key', 'it is not encrypted, so anyone may have made it');
    if (this.#plainPaths.size === 0) this.onFirstPlain(path);
    if (this.#plainPaths.size < MOST_COUNTED) this.#plainPaths.add(path);
  }
}

/** A decrypted entry in the form that an ordinary cluster can serve. */
export function forServing(opened: Entry): Entry {
  return { ...opened, chunks: opened.chunks.map(hasSse(opened) ? bareSse : checked) };
}
