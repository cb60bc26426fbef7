// Starts two real clusters, changes files on one, syncs them to the other, and shows that the trees are equal.
import chalk from 'chalk';
import { Cluster } from '../test/support/cluster.js';
import { seededBytes } from '../test/support/random.js';
import { expectSameTree } from '../test/support/snapshot.js';
import type { Tree } from '../test/support/tree.js';
import { weedsync, type Argument } from '../test/support/weedsync.js';

const clusters = [new Cluster(), new Cluster()] as const;
try {
  step('Starting two SeaweedFS clusters on loopback');
  await Promise.all(clusters.map((cluster) => cluster.open()));
  await demonstrate(clusters[0].at('/projects'), clusters[1].at('/backup/projects'));
} finally {
  await Promise.all(clusters.map((cluster) => cluster.stop()));
}
step('Both clusters are stopped, and their data is removed');

async function demonstrate(source: Tree, target: Tree): Promise<void> {
  step('Writing five files to the source. The first run copies the tree');
  await source.putAll({
    'notes.txt': 'Buy more disks.\n',
    'scratch.tmp': 'Not for long.\n',
    'drafts/report.md': '# Report\n'.repeat(2000),
    'drafts/photo.jpg': seededBytes(300_000),
    'video.mp4': seededBytes(10 * 2 ** 20),
  });
  await show('sync', source, target);

  step('Appending to a file, renaming a folder and deleting a file. The next run reads only the log');
  await source.append('notes.txt', 'Test the backups.\n');
  await source.rename('drafts', 'published');
  await source.remove('scratch.tmp');
  await show('sync', source, target);

  step('Comparing attributes and bytes');
  await show('verify', source, target, '--data');

  step("Comparing again without weedsync, through each filer's own HTTP port");
  for (const [path, { type, size, bytes }] of await expectSameTree(source, target)) {
    if (type === 'file')
      console.log(`${path.padEnd(20)} ${`${size}`.padStart(9)} bytes  sha256 ${bytes!.slice(0, 16)}`);
  }
  console.log(chalk.green('The trees are equal.'));
}

function step(title: string): void {
  console.log(`\n${chalk.bold(title)}`);
}

async function show(...args: Argument[]): Promise<void> {
  console.log(chalk.cyan(`$ weedsync ${args.join(' ')}`));
  const { code, stdout, stderr } = await weedsync(args);
  process.stdout.write(stderr + stdout);
  if (code !== 0) throw new Error(`weedsync ${args[0]} ended with ${code}`);
}
