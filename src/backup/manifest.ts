// The file in a backup folder that gives the layout's version, and says how far back one target's versions reach.
import type { Cluster } from '../seaweed/cluster.js';
import { Entry, FuseAttributes } from '../seaweed/generated/filer.js';
import { UsageError } from '../support/errors.js';
import { decodeJson, encodeJson } from '../support/json.js';
import { nameOf } from '../support/paths.js';

export const LAYOUT_VERSION = 1;

export interface Manifest {
  readonly version: number;
  readonly target: string;
  /** No version that was current at this position, or later, has been removed. */
  readonly wholeFromNs: bigint;
  /** When old versions were last looked for, by the clock of the machine that looked. */
  readonly expiredAtNs: bigint;
  /** The path in the backup folder that an unfinished expiry had reached. */
  readonly expiryPlace?: string;
}

/** One attempt. */
export async function readManifest(cluster: Cluster, path: string): Promise<Manifest | undefined> {
  return manifestIn(await cluster.lookup(path), path);
}

export function manifestIn(entry: Entry | undefined, path: string): Manifest | undefined {
  if (!entry) return undefined;
  const version = Number(/"version":\s*(\d+)/.exec(Buffer.from(entry.content).toString())?.[1]);
  if (version > LAYOUT_VERSION) {
    throw new UsageError(
      `${path} says that the backup folder has layout ${version}, and this weedsync reads up to ${LAYOUT_VERSION}: upgrade weedsync`,
    );
  }
  const manifest = decodeJson(entry.content) as Partial<Manifest> | undefined;
  if (version > 0 && typeof manifest?.wholeFromNs === 'bigint' && typeof manifest.expiredAtNs === 'bigint')
    return manifest as Manifest;
  throw new UsageError(`${path} is damaged: remove it, and the range that can be restored begins anew`);
}

export function manifestEntry(path: string, manifest: Manifest): Entry {
  const content = encodeJson(manifest);
  const now = Math.floor(Date.now() / 1000);
  const attributes = FuseAttributes.create({
    fileSize: content.length,
    fileMode: 0o660,
    mime: 'application/json',
    mtime: now,
    crtime: now,
  });
  return Entry.create({ name: nameOf(path), content, attributes });
}
