// git as the workload and its judge: commits, gc and repack in a repository on `weed mount`, followed live.
import { mkdir, writeFile } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { Child, type Cluster, type Mount, Random, run, sleep, tempFolder, type Tree } from '../../../support/index.js';
import { listing } from './listing.js';
import { nowNs, Timeline } from './timeline.js';
import type { Workload } from './workload.js';

/** The source's folder that is mounted. */
export const MOUNTED = '/git';

const ENV = {
  // A hook that runs the tests has these set, to the project's own repository.
  ...Object.fromEntries(
    Object.keys(process.env).flatMap((name) => (name.startsWith('GIT_') ? [[name, undefined]] : [])),
  ),
  GIT_CONFIG_GLOBAL: devNull,
  GIT_CONFIG_NOSYSTEM: '1',
};
const SETTINGS = ['user.name=Trial', 'user.email=trial@example.com', 'gc.auto=0', 'maintenance.auto=false'];
const PACKINGS = [
  ['gc', '--prune=now'],
  ['repack', '-a', '-d'],
  ['repack', '-d'],
  ['pack-refs', '--all'],
];

export async function startGit(seed: number, source: Cluster, target: Cluster, mounted: Mount): Promise<Workload> {
  const [random, name, workTree] = [new Random(`git ${seed}`), `trial-${seed}`, tempFolder()];
  const copy = target.at(`${MOUNTED}/${name}`);
  const place = [`--git-dir=${mounted.at(name)}`, `--work-tree=${workTree}`];
  const git = (...args: string[]) =>
    run('git', [...place, ...SETTINGS.flatMap((setting) => ['-c', setting]), ...args], { cwd: workTree, env: ENV });
  // The subject of the newest commit.
  const timeline = new Timeline('');
  const commit = async (): Promise<void> => {
    const subject = `commit ${timeline.states.length}`;
    for (let file = random.integer(1, 3); file > 0; file--)
      await writeFile(join(workTree, `file-${random.integer(1, 8)}`), random.bytes(random.integer(100, 20_000)));
    await git('add', '--all');
    const beganNs = nowNs();
    await git('commit', '--quiet', '--message', subject);
    timeline.add(beganNs, subject);
  };
  await git('init', '--quiet', '--template=', '--initial-branch=main');
  await commit();
  await git('tag', 'first');

  return {
    job: {
      clusters: [source, target],
      source: source.at(`${MOUNTED}/${name}`),
      target: copy,
      flags: [],
      roundTripMs: 40,
    },
    isLive: true,
    backlog: () => commit().then(() => ({ changes: 150, bytes: 600_000 })),
    async step() {
      await commit();
      if (random.chance(0.5)) await git(...random.pick(PACKINGS));
      // Pauses let the follower catch up, so that its batches end in the middle of git's commands too.
      await sleep(random.pick([0, 100, 500]));
      return true;
    },
    async judge(spanOf) {
      const folder = await download(copy);
      const ask = (...args: string[]) => new Child('git', [`--git-dir=${folder}`, ...args], { env: ENV }).exited();
      const lines: string[] = [];
      for (const args of [
        ['fsck', '--full', '--no-dangling'],
        ['rev-list', '--objects', 'main', 'first', '--'],
      ]) {
        const { code, stdout, stderr } = await ask(...args);
        if (code !== 0) lines.push(`git ${args[0]}: ${(stderr + stdout).slice(0, 400)}`);
      }
      const subject = (await ask('log', '-1', '--format=%s')).stdout.trim();
      const allowed = timeline.during(spanOf(''));
      if (!allowed.includes(subject)) lines.push(`HEAD is at "${subject}", and not at one of: ${allowed.join(', ')}`);
      return lines;
    },
  };
}

/** A mount of the target could answer from its cache. */
async function download(tree: Tree): Promise<string> {
  const folder = tempFolder();
  for (const path of (await listing(tree)).keys())
    await (path.endsWith('/') ? mkdir(join(folder, path)) : writeFile(join(folder, path), await tree.get(path)));
  return folder;
}
