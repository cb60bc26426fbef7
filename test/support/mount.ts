// `weed mount`, for tests that write through the kernel.
import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { Child, run } from './child.js';
import { tempFolder } from './cleanup.js';
import type { Cluster } from './cluster.js';
import type { Tree } from './tree.js';

const isRoot = process.getuid?.() === 0;
export const CAN_MOUNT =
  existsSync('/dev/fuse') && (isRoot || ['/bin/fusermount', '/bin/fusermount3'].some(existsSync));

export interface Mount extends AsyncDisposable {
  at(path: string): string;
}

export async function mount(cluster: Cluster, tree: Tree): Promise<Mount> {
  const [folder, cache] = [tempFolder(), tempFolder()];
  const places = [`-dir=${folder}`, `-cacheDir=${cache}`, `-localSocket=${cache}/mount.sock`];
  const flags = [`-filer=${tree.filer.address}`, `-filer.path=${tree.root}`, '-allowOthers=false', ...places];
  const child = new Child(cluster.weed, ['-logtostderr', 'mount', ...flags], { cwd: cache, keepLast: 20_000 });
  await child.waitFor('the mount', async () => (await stat(folder)).dev !== (await stat(cache)).dev);
  return {
    at: (path) => join(folder, path),
    async [Symbol.asyncDispose]() {
      // Ending the process first would leave a dead mount behind.
      await (isRoot ? run('umount', ['-l', folder]) : run('fusermount', ['-uz', folder]));
      await child.stop('SIGKILL');
    },
  };
}
