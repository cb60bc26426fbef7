import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { pb, tempFolder, type Tree } from '../../support/index.js';

/** By dotted name. Undefined leaves one out. */
export type Settings = Record<string, string | number | boolean | undefined>;

const folder = tempFolder();

export function toToml(settings: Settings): string {
  const given = Object.entries(settings).filter(([, value]) => value !== undefined);
  return given.map(([name, value]) => `${name} = ${JSON.stringify(value)}\n`).join('');
}

/** Writes a security file, and gives its path. */
export function securityFile(settings: Settings | string, inFolder = folder): string {
  const path = join(inFolder, `${randomUUID()}.toml`);
  writeFileSync(path, typeof settings === 'string' ? settings : toToml(settings));
  return path;
}

/** Fails if the output has a token, a PEM key, or one of the secrets in any usual spelling. */
export function expectNoSecrets(
  { stdout, stderr }: { stdout: string; stderr: string },
  secrets: (string | Uint8Array)[],
) {
  const output = stdout + stderr;
  const spellings = secrets.flatMap((secret) => {
    const bytes = Buffer.from(secret);
    const encoded = [bytes.toString('hex'), bytes.toString('base64'), bytes.toString('base64url'), bytes.join()];
    return typeof secret === 'string' ? [secret, ...encoded] : encoded;
  });
  expect(output).not.toBe('');
  expect(spellings.filter((spelling) => output.includes(spelling))).toEqual([]);
  expect(output).not.toMatch(/eyJ[\w-]+\.eyJ|Bearer |PRIVATE KEY|encryptedDEK/);
}

/** A file of two chunks behind a plain manifest. */
export async function putWithManifest(tree: Tree, path: string): Promise<void> {
  const chunks = [
    await tree.uploadChunk(Buffer.from('first ')),
    await tree.uploadChunk(Buffer.from('second'), { offset: 6 }),
  ];
  const manifest = pb.FileChunkManifest.encode(pb.FileChunkManifest.create({ chunks }));
  await tree.create(path, {
    chunks: [await tree.uploadChunk(manifest, { isChunkManifest: true, size: 12, eTag: '' })],
  });
}
