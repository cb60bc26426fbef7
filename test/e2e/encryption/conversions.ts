// What the tests of --sse share: two clusters with different master keys, and one key service.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { type Cluster, type ClusterOptions, seededBytes, useClusters, type Vault } from '../../support/index.js';
import { toToml } from '../security/helpers.js';
import { Bucket, CUSTOMER_KEY, type Encryption, NEW_CUSTOMER_KEY, type Stored } from '../security/s3-objects.js';

export const SOURCE_MODES = { none: 'plain', s3: 'SSE-S3', c: 'SSE-C', kms: 'SSE-KMS' } as const;
export const TARGET_MODES = {
  none: 'plain',
  s3: 'SSE-S3',
  c: 'SSE-C with a new key',
  'kms:new-key': 'SSE-KMS with a new key',
} as const;
export type SourceMode = keyof typeof SOURCE_MODES;
export type TargetMode = keyof typeof TARGET_MODES;

export const MASTER_KEYS = [seededBytes(32, 'source').toString('hex'), seededBytes(32, 'target').toString('hex')];

export async function createKeys(vault: Vault): Promise<void> {
  await Promise.all(['shared-key', 'new-key'].map((name) => vault.createKey(name)));
}

export function useSites(vault: Vault, sourceOptions: ClusterOptions = {}, targetOptions: ClusterOptions = {}) {
  const [source, target] = useClusters(
    { ...vault.gatewayOptions(), security: toToml({ 's3.sse.kek': MASTER_KEYS[0] }), ...sourceOptions },
    { ...vault.gatewayOptions(), security: toToml({ 's3.sse.kek': MASTER_KEYS[1] }), ...targetOptions },
  );
  const file = (name: string, content: string | Buffer): string => {
    writeFileSync(join(vault.folder, name), content);
    return join(vault.folder, name);
  };
  const kms = vault.configurationFile();
  const keyFiles = {
    'source-sse-c-key': file('old.key', CUSTOMER_KEY),
    'target-sse-c-key': file('new.key', `${NEW_CUSTOMER_KEY.toString('base64')}\r\n`),
    'source-kms': kms,
    'target-kms': kms,
  };
  /** The flags for a conversion, with every key. Undefined leaves one out. */
  const sse = (mode: string, changes: Record<string, string | undefined> = {}): string[] => {
    const masters = { 'source-security': source.securityFile, 'target-security': target.securityFile };
    const flags = Object.entries({ sse: mode, ...masters, ...keyFiles, ...changes });
    return flags.flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, value]));
  };
  return { source, target, sse, file };
}

export function bucketIn(cluster: Cluster, name: string, encryption: Encryption): Bucket {
  return new Bucket(cluster, name.replace(/\W/g, '-'), encryption);
}

/** The gateways answer alike, whole, by range and by part, but for the encryption. */
export async function expectConverted(from: Bucket, to: Bucket, objects: Stored[]): Promise<void> {
  await to.expectReadable(objects);
  for (const { Key, VersionId, bytes } of objects) {
    const head = async (bucket: Bucket) => {
      const { ServerSideEncryption, SSEKMSKeyId, SSECustomerAlgorithm, ...rest } = await bucket.s3.headObject({
        ...bucket.reading(Key),
        VersionId,
      });
      return {
        rest: { ...rest, $metadata: undefined, SSECustomerKeyMD5: undefined },
        mode: [ServerSideEncryption, SSEKMSKeyId, SSECustomerAlgorithm].filter(Boolean).join(),
      };
    };
    const [original, copy] = await Promise.all([head(from), head(to)]);
    expect(copy.rest, Key).toEqual(original.rest);
    const mode = { plain: '', 'SSE-KMS with a new key': 'aws:kms,new-key' }[to.encryption as string] ?? 'AES256';
    expect(copy.mode, Key).toBe(mode);
    if (bytes.length > 10) {
      const { Body } = await to.s3.getObject({ ...to.reading(Key), VersionId, Range: 'bytes=3-9' });
      expect(Buffer.from(await Body!.transformToByteArray()), Key).toEqual(bytes.subarray(3, 10));
    }
    if (Key !== 'multipart') continue;
    const { Body, PartsCount } = await to.s3.getObject({ ...to.reading(Key), PartNumber: 2 });
    expect([PartsCount, Buffer.from(await Body!.transformToByteArray())]).toEqual([2, bytes.subarray(-1000)]);
  }
}

/** Whether the volume server has the object's first bytes as they are. */
export async function liesPlain({ cluster, tree }: Bucket, { Key, bytes }: Stored): Promise<boolean> {
  const [fileId] = await tree.fileIds(Key);
  return (await cluster.volume.http.fetch('GET', `/${fileId}`)).includes(bytes.subarray(0, 32));
}
