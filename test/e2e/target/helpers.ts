import { closeSync, openSync, readdirSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { type Cluster, type Tree, waitFor } from '../../support/index.js';

export const DAY = 86_400;
export const nowSeconds = () => Math.floor(Date.now() / 1000);

export const named = ({ summary }) => summary.unresolved.map(({ kind, path }) => `${kind} ${path}`).sort();

const ruleLists = new WeakMap<Cluster, { rules: object[]; saving: Promise<unknown> }>();

/** Adds a rule to filer.conf as `fs.configure` does, without the lock that a second shell would wait for. Gives its undoing. */
export async function addRule(cluster: Cluster, locationPrefix: string, settings: object) {
  const list = ruleLists.get(cluster) ?? { rules: [], saving: Promise.resolve() };
  ruleLists.set(cluster, list);
  const save = (change: (rules: object[]) => object[]) =>
    (list.saving = list.saving.then(async () => {
      // The filer takes the file up a little later, which a read-only rule with a new name shows.
      const mark = `mark-${process.hrtime.bigint()}`;
      list.rules = change(list.rules);
      const locations = [...list.rules, { locationPrefix: `/${mark}`, readOnly: true }];
      await cluster.at('/etc/seaweedfs').create('filer.conf', { content: Buffer.from(JSON.stringify({ locations })) });
      await waitFor('the rule to hold', async () => {
        return (await cluster.filer.grpc.call('AssignVolume', { count: 1, path: `/${mark}` })).error.includes(
          'read only',
        );
      });
    }));
  const rule = { locationPrefix, ...settings };
  await save((rules) => [...rules, rule]);
  return () => save((rules) => rules.filter((other) => other !== rule));
}

/** Flips one bit of a chunk with these bytes, on the volume server's disk. A second call flips it back. */
export function flipBit(cluster: Cluster, fileId: string, bytes: Buffer): void {
  const volumeId = parseInt(fileId);
  const names = readdirSync(cluster.folder, { recursive: true }) as string[];
  const file = join(
    cluster.folder,
    names.find((name) => new RegExp(`[/_]${volumeId}\\.dat$`).test(name))!,
  );
  const stored = readFileSync(file);
  const at = stored.indexOf(bytes.subarray(0, 64));
  expect(at).toBeGreaterThan(0);
  const descriptor = openSync(file, 'r+');
  writeSync(descriptor, Buffer.of(stored[at + 100] ^ 1), 0, 1, at + 100);
  closeSync(descriptor);
}

/** Makes many files cheaply: all name one chunk of the source, which no test of them frees. */
export async function putMany(tree: Tree, count: number): Promise<void> {
  const chunks = [await tree.uploadChunk(Buffer.from('the same in all'))];
  await tree.mkdir();
  for (let start = 0; start < count; start += 100) {
    const names = Array.from({ length: Math.min(100, count - start) }, (_, index) => `${start + index}`);
    await Promise.all(names.map((name) => tree.create(name, { chunks })));
  }
}
