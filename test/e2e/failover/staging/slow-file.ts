// A file whose chunks the source gives out only when the test says so.
import { type Cluster, type Tree } from '../../../support/index.js';
import { deferred, putChunks } from '../../faults/helpers.js';

export interface SlowFile {
  readonly bytes: Buffer;
  /** Lets the first chunks through, by default all. */
  allow(count?: number): void;
  /** How often each chunk was asked for, whether or not it was given. */
  downloads(): number[];
}

/** The cluster needs a `faultProxy`. */
export async function putSlowFile(cluster: Cluster, tree: Tree, path: string, sizes: number[]): Promise<SlowFile> {
  const gates = sizes.map(deferred);
  const downloads = sizes.map(() => 0);
  const pieces = await putChunks(tree, path, sizes, (all) =>
    cluster.volume.faults.intercept(({ method, fileId }) => {
      const index = all.findIndex((piece) => piece.fileId === fileId);
      if (method !== 'GET' || index < 0) return undefined;
      downloads[index]!++;
      return gates[index]!.promise as Promise<undefined>;
    }),
  );
  return {
    bytes: Buffer.concat(pieces.map(({ bytes }) => bytes)),
    allow: (count) => gates.slice(0, count).forEach(({ resolve }) => resolve()),
    downloads: () => [...downloads],
  };
}
