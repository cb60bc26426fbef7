// Starts two real clusters, changes files on one, syncs them to the other, and shows that the trees are equal.
// Then the source dies at work, and the copy takes its place.
import chalk from 'chalk';
import { pictureOf, Writer } from '../test/e2e/failover/trials/writer.js';
import { Cluster } from '../test/support/cluster.js';
import { Random, seededBytes } from '../test/support/random.js';
import { expectSameTree } from '../test/support/snapshot.js';
import type { Tree } from '../test/support/tree.js';
import { sleep } from '../test/support/wait.js';
import { Weedsync, weedsync, type Argument } from '../test/support/weedsync.js';

const clusters = [new Cluster(), new Cluster()] as const;
try {
  step('Starting two SeaweedFS clusters on loopback');
  await Promise.all(clusters.map((cluster) => cluster.open()));
  await demonstrate(clusters[0].at('/projects'), clusters[1].at('/backup/projects'));
  await failOver(clusters[0], clusters[0].at('/busy'), clusters[1].at('/backup/busy'));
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

async function failOver(cluster: Cluster, source: Tree, target: Tree): Promise<void> {
  step('A client writes, renames and deletes all the time, and notes every state. A follower keeps up');
  const writer = new Writer(source, new Random('demo'));
  await writer.step();
  await show('sync', source, target);
  await using follower = new Weedsync(announce('sync', source, target, '--follow', '--verbose'));
  let steps = 0;
  const writing = (async () => {
    for (; ; steps++) await Promise.all([writer.step(), sleep(10)]);
  })().catch((error) => error);
  await follower.waitFor('100 changes', () => follower.stdout.split('\n').length > 100);

  step(`The source and the follower are killed, ${steps} steps into the client's work`);
  await Promise.all([cluster.kill(), follower.stop('SIGKILL'), writing]);

  step("Failing over, with the target alone. This waits until the dead follower's lease has lapsed");
  const [moment] = /(?<=as it was at )[\w:.-]+/.exec(await show('promote', target))!;

  step("Looking the copy up in the client's notes, without weedsync");
  // Date keeps milliseconds, and so do the notes.
  const momentNs = BigInt(Date.parse(moment)) * 1_000_000n;
  const copy = await pictureOf(target);
  const [fault] = writer.judge(copy, { fromNs: momentNs, toNs: momentNs });
  if (fault) throw new Error(fault);
  console.log(chalk.green(`The copy's ${copy.size} files and folders are just what the source had at ${moment}.`));
}

function step(title: string): void {
  console.log(`\n${chalk.bold(title)}`);
}

function announce(...args: Argument[]): Argument[] {
  console.log(chalk.cyan(`$ weedsync ${args.join(' ')}`));
  return args;
}

async function show(...args: Argument[]): Promise<string> {
  const { code, stdout, stderr } = await weedsync(announce(...args));
  process.stdout.write(stderr + stdout);
  if (code !== 0) throw new Error(`weedsync ${args[0]} ended with ${code}`);
  return stdout;
}
