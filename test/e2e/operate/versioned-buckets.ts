import { expect } from 'vitest';
import { type Pair, waitFor } from '../../support/index.js';
import { Bucket } from '../entries/bucket.js';
import { ONE_VOLUME_AT_A_TIME } from '../entries/volumes.js';

export const WITH_S3 = { s3: true, env: ONE_VOLUME_AT_A_TIME };
let buckets = 0;

/** `plain` objects are written before versioning is turned on. Each object holds its key. */
export async function versionedBucket(pair: Pair, keys: string[], plain: string[] = []) {
  const name = `versioned-${++buckets}`;
  const [source, target] = [new Bucket(pair.source, name), new Bucket(pair.target, name)];
  await source.call('createBucket');
  for (const key of plain) await source.put(key, key);
  await source.setVersioning('Enabled');
  for (const key of keys) await source.put(key, key);
  return { source, target, trees: [source.tree, target.tree] as const };
}

/** A gateway learns of a bucket's settings from its filer's log, so its answer may be a moment late. */
export function expectObjects(bucket: Bucket, wanted: string[] | Record<string, string>) {
  const read = async () =>
    Object.fromEntries(await Promise.all((await bucket.keys()).map(async (key) => [key, await bucket.text(key)])));
  const objects = Array.isArray(wanted) ? Object.fromEntries(wanted.map((key) => [key, key])) : wanted;
  return waitFor('the objects', async () => expect(await read()).toEqual(objects) ?? true, { timeoutMs: 20_000 });
}
