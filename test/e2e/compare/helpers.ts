import { expect } from 'vitest';
import { seededBytes, sleep, waitFor, weedsync, type Cluster, type Random, type Tree } from '../../support/index.js';
import { changeAtRandom } from '../../support/workload.js';

/** Runs `verify` or `repair`. `found` has a sorted line for each difference, such as `different /a mode,owner`. */
export async function compare(command: 'verify' | 'repair', source: Tree, target: Tree, ...flags: string[]) {
  const outcome = await weedsync([command, source, target, '--json', ...flags]);
  const found = outcome.lines
    .filter(({ type }) => type === 'difference')
    .map(({ kind, path, fields }) => `${kind} ${path} ${fields.toSorted()}`.trim());
  return { ...outcome, found: found.sort() };
}

export async function expectNoDifference(source: Tree, target: Tree, ...flags: string[]): Promise<void> {
  const { code, found, stderr } = await compare('verify', source, target, ...flags);
  expect({ code, found }, stderr).toEqual({ code: 0, found: [] });
}

/** Files of 1,000 bytes each. */
export function filesNamed(...paths: string[]): Record<string, Buffer> {
  return Object.fromEntries(paths.map((path) => [path, seededBytes(1000, path)]));
}

/** Makes the download of a file hang until `release`. The cluster needs a fault proxy. */
export async function holdDownload(cluster: Cluster, tree: Tree, path: string) {
  const [heldId] = await tree.fileIds(path);
  const { faults } = cluster.volume;
  const isHeld = ({ fileId }) => fileId === heldId;
  let release;
  const released = new Promise<undefined>((resolve) => (release = resolve));
  faults.intercept((request) => (isHeld(request) ? released : undefined));
  return {
    release: () => release(undefined),
    requested: () => waitFor(`the download of ${path}`, () => faults.requests.some(isHeld), { intervalMs: 20 }),
  };
}

/** Changes the tree at random for as long as `work` takes. */
export async function whileWriting<T>(tree: Tree, random: Random, work: () => Promise<T>): Promise<T> {
  let isDone = false;
  const write = async () => {
    // The pause leaves the processor to the commands under test.
    while (!isDone) await Promise.all([changeAtRandom(tree, random), sleep(15)]);
  };
  const [result] = await Promise.all([work().finally(() => (isDone = true)), write()]);
  return result;
}

export async function fillAtRandom(tree: Tree, random: Random, changes: number): Promise<void> {
  await tree.mkdir();
  for (let done = 0; done < changes; done++) await changeAtRandom(tree, random);
}
