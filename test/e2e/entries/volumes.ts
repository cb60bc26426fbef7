// What a cluster's volume server holds.
import { waitFor, type Cluster, type Tree } from '../../support/index.js';

/** A master otherwise makes seven volumes for each new bucket and each new TTL. */
export const ONE_VOLUME_AT_A_TIME = { WEED_MASTER_VOLUME_GROWTH_COPY_1: '1' };

let markers = 0;

async function volumes(cluster: Cluster) {
  return JSON.parse(`${await cluster.volume.http.fetch('GET', '/status')}`).Volumes ?? [];
}

/** The volume of a file's first chunk. */
export async function volumeOf(cluster: Cluster, tree: Tree, path: string) {
  const volumeId = parseInt((await tree.fileIds(path))[0]);
  return (await volumes(cluster)).find(({ Id }) => Id === volumeId);
}

export async function countChunks(cluster: Cluster, collection: string): Promise<number> {
  return (await volumes(cluster))
    .filter(({ Collection }) => Collection === collection)
    .reduce((count, { FileCount, DeleteCount }) => count + FileCount - DeleteCount, 0);
}

export async function isStored(cluster: Cluster, fileId: string): Promise<boolean> {
  const { statusCode, body } = await cluster.volume.http.send('GET', `/${fileId}`);
  await body.dump();
  return statusCode === 200;
}

/** A filer frees chunks a little after their entries, in order. Until then, data freed by mistake can still be read. */
export async function waitForFreeing(cluster: Cluster): Promise<void> {
  const [tree, name] = [cluster.at('/markers'), `${++markers}`];
  await tree.put(name, 'freed after all that came before');
  const [fileId] = await tree.fileIds(name);
  await tree.remove(name);
  await waitFor('the filer to free chunks', async () => !(await isStored(cluster, fileId)));
}
