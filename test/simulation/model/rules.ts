// The read-only rules of filer.conf. A bucket over its quota gets one too.
import { Entry, FuseAttributes } from '../../../src/seaweed/generated/filer.js';
import { nameOf } from '../../../src/support/paths.js';
import type { Store } from './store.js';

export const FILER_CONF = '/etc/seaweedfs/filer.conf';

export function filerConf(readOnlyPrefixes: readonly string[]): Entry {
  const locations = readOnlyPrefixes.map((locationPrefix) => ({ locationPrefix, readOnly: true }));
  const content = Buffer.from(JSON.stringify({ locations }));
  const attributes = FuseAttributes.create({ fileMode: 0o644, mtime: 1, fileSize: content.length });
  return Entry.create({ name: nameOf(FILER_CONF), attributes, content });
}

export function readOnlyPrefixes(store: Store): string[] {
  const content = store.find(FILER_CONF)?.content;
  const locations = content ? JSON.parse(Buffer.from(content).toString()).locations : [];
  return locations.filter(({ readOnly }) => readOnly).map(({ locationPrefix }) => locationPrefix);
}

/** The filer's error text for a create or an assignment, or ''. No rule stops an update, a rename or a delete. */
export function readOnlyRefusal(store: Store, path: string): string {
  const prefix = readOnlyPrefixes(store).find((each) => path.startsWith(each));
  return prefix === undefined ? '' : `read only: ${prefix} (e.g. bucket over quota)`;
}
