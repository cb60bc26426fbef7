import type { Cluster } from '../seaweed/cluster.js';
import { openStoredKey, PASSPHRASE_SETTING, STORED_KEY_PATH, type MasterKey } from './master-key.js';
import type { SecuritySettings } from '../seaweed/security/settings.js';

export interface StoredKey {
  readonly exists: boolean;
  /** Undefined if no key is stored, or the stored key cannot be opened. */
  readonly key: MasterKey | undefined;
}

/** The master key in the cluster's own tree. Throws a UsageError if a named file has the wrong passphrase for it. */
export async function readStoredKey(cluster: Cluster, settings: SecuritySettings): Promise<StoredKey> {
  const entry = await cluster.lookup(STORED_KEY_PATH);
  if (!entry) return { exists: false, key: undefined };
  const passphrase = settings.text(PASSPHRASE_SETTING);
  // The variable is safe to try on either side: a wrong passphrase opens nothing.
  const key = openStoredKey(entry.content, passphrase ?? process.env.WEED_S3_SSE_KEK_PASSPHRASE);
  if (!key && passphrase !== undefined && settings.wasNamed) {
    throw settings.error(PASSPHRASE_SETTING, `does not open ${STORED_KEY_PATH} on the ${cluster.side}`);
  }
  return { exists: true, key };
}
