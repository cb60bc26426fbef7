import { spawn } from 'node:child_process';
import { createDecipheriv, createHash, hkdfSync } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { type Cluster, pb, seededBytes, type Tree, WEEDSYNC, weedsync } from '../../support/index.js';
import type { Argument } from '../../support/weedsync.js';
import { securityFile } from '../security/helpers.js';

export const PREFIX = 'x-seaweedfs-weedsync-enc-';

export const secretOf = (name: string) => seededBytes(32, name).toString('hex');

/** A holder's key is `secretOf` its name, unless `key` names another. */
export interface Holder {
  paths?: string[];
  key?: string;
  old?: string[];
}

/** Writes a key file, and gives its path. Each holder but `admin` is a tenant. */
export function keyFile(holders: Record<string, Holder>): string {
  const sections = Object.entries(holders).map(([name, { paths, key = name, old = [] }]) =>
    [
      name === 'admin' ? '[admin]' : `[tenants.${name}]`,
      `key = "${secretOf(key)}"`,
      `old-keys = ${JSON.stringify(old.map(secretOf))}`,
      paths ? `paths = ${JSON.stringify(paths)}` : '',
    ].join('\n'),
  );
  return securityFile(sections.join('\n'));
}

/** The JSON summary, whatever the exit code. */
export async function summaryOf(...args: Argument[]) {
  return (await weedsync([...args, '--json'])).summary;
}

/** The reasons by the path below `tree`. */
export function unresolvedIn(summary, tree: Tree): Record<string, string> {
  return Object.fromEntries(summary.unresolved.map(({ path, reason }) => [path.slice(tree.root.length + 1), reason]));
}

/** `cat`, with its output as bytes. */
export async function cat(file: Tree, ...flags: Argument[]) {
  const child = spawn(process.execPath, [WEEDSYNC, 'cat', ...[file, ...flags].map(String)], { timeout: 90_000 });
  const [bytes, stderr, [code]] = await Promise.all([buffer(child.stdout), text(child.stderr), once(child, 'close')]);
  return { code, bytes, stderr };
}

/** The names of those values that are in some file of the cluster, as they are, in hex or in base64. */
export function foundOnDisks(cluster: Cluster, values: Record<string, string | Uint8Array>): string[] {
  const files = readdirSync(cluster.folder, { recursive: true, withFileTypes: true }).filter((file) => file.isFile());
  const contents = files.flatMap((file) => {
    try {
      return readFileSync(join(file.parentPath, file.name));
    } catch (error) {
      // A store removes files as it works.
      if (error.code === 'ENOENT') return [];
      throw error;
    }
  });
  return Object.keys(values).filter((name) => {
    const bytes = Buffer.from(values[name]);
    const spellings = [bytes, bytes.toString('hex'), bytes.toString('base64').replace(/=+$/, '')];
    return contents.some((content) => spellings.some((spelling) => content.includes(spelling)));
  });
}

export function unbox(key: Uint8Array, boxed: Uint8Array, associated: string | Uint8Array = ''): Buffer {
  const decipher = createDecipheriv('aes-256-gcm', key, boxed.subarray(0, 12));
  decipher.setAAD(Buffer.from(associated)).setAuthTag(boxed.subarray(-16));
  return Buffer.concat([decipher.update(boxed.subarray(12, -16)), decipher.final()]);
}

/** Opens format 1 as the manual describes it, with none of the product's code. */
export function openByHand({ extended, chunks }: pb.Entry, role: 'admin' | 'user', secret: string) {
  const derive = (info: string, length: number) =>
    Buffer.from(hkdfSync('sha256', secret, 'weedsync-enc-1', `${info} ${role}`, length));
  const head = Buffer.concat([Buffer.of(1), derive('id', 8)]);
  const wrapped = extended.get(`${PREFIX}dek-${role}`)!;
  if (!head.equals(wrapped.subarray(0, 9))) throw new Error('the wrap names another key');
  const dataKey = unbox(
    derive('kek', 32),
    wrapped.subarray(9),
    Buffer.concat([head, extended.get(`${PREFIX}tenant`)!]),
  );
  const record = unbox(dataKey, extended.get(`${PREFIX}record`)!, 'record');
  const digest = createHash('sha256');
  for (const { offset, size, modifiedTsNs, sseMetadata } of chunks) {
    for (const value of [offset, size, modifiedTsNs]) digest.update(value.toString(16).padStart(16, '0'), 'hex');
    digest.update(createHash('sha256').update(sseMetadata).digest());
  }
  if (!digest.digest().equals(record.subarray(0, 32))) throw new Error('the digest is of other chunks');
  const entry = pb.Entry.decode(record.subarray(32));
  entry.chunks = chunks.map(({ sseMetadata }) => pb.FileChunk.decode(unbox(dataKey, sseMetadata, 'chunk')));
  return { dataKey, entry };
}

export function flipped(bytes: Uint8Array, index = bytes.length - 20): Buffer {
  const copy = Buffer.from(bytes);
  copy[index] ^= 1;
  return copy;
}
