// Writes to a cluster of three filers while servers, connections and weedsync itself are broken at random,
// and then demands a true copy. Its last follower lives through an outage of each cluster, and must hold no more after.
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { parseDuration } from '../../src/cli/arguments/time-values.js';
import { Cluster } from '../support/cluster.js';
import { Random } from '../support/random.js';
import { expectSameTree } from '../support/snapshot.js';
import type { Tree } from '../support/tree.js';
import { sleep } from '../support/wait.js';
import { PROJECT_ROOT } from '../support/weed-binary.js';
import { Weedsync, weedsync, type Argument, type WeedsyncOutcome } from '../support/weedsync.js';
import { demandNoCreep, describeHeld, heldWhenSettled, PROBED } from './creep.js';
import { FAULTS, type Scene } from './faults.js';
import { type Outage, planOutages, suffer } from './outages.js';
import { Writer } from './writer.js';

const LOG_FILE = join(PROJECT_ROOT, '.weed/soak.log');
/** Longer than a follower's longest back-off and the filers' longest hold of their stream together. */
const CATCH_UP_MS = 420_000;

const { duration, outage, seed, store } = new Command('npm run soak --')
  .addOption(new Option('--duration <time>', 'how long to write').argParser(parseDuration).default(600_000, '10m'))
  .option('--outage <time>', 'how long each cluster is down (default: 10 to 20% of that, up to 2m)', parseDuration)
  .option('--seed <text>', 'decides the changes and the faults, but not their timing', `${Date.now() % 1e6}`)
  .addOption(new Option('--store <layout>', "the source filers' stores").choices(['shared', 'own']).default('shared'))
  .parse()
  .opts();

const layout = { separate: true, relayed: true, volumeServers: 2 };
const sourceCluster = new Cluster({ ...layout, filers: 3, store });
const targetCluster = new Cluster({ ...layout, filers: 2, store: 'shared' });
const startedAt = Date.now();

mkdirSync(join(LOG_FILE, '..'), { recursive: true });
writeFileSync(LOG_FILE, '');
say(`Seed ${seed}, ${store} store. What weedsync prints goes to ${LOG_FILE}`);
try {
  await Promise.all([sourceCluster.open(), targetCluster.open()]);
  const [source, target] = [sourceCluster.at('/data'), targetCluster.at('/copy')];
  await writeUnderFaults(source, target);
  await demandTrueCopy(source, target);
  say('Passed.');
} catch (error) {
  say(`Failed with seed ${seed}: ${(error as Error).message}`);
  process.exitCode = 1;
}
await Promise.all([sourceCluster.stop(), targetCluster.stop()]);
// After a failure, writers and a follower may still be at work.
process.exit();

async function writeUnderFaults(source: Tree, target: Tree): Promise<void> {
  await source.mkdir();
  const writers = sourceCluster.filers.map(
    (filer, index) => new Writer(source.via(filer).at(`filer-${index}`), new Random(`${seed}/writer ${index}`)),
  );
  for (const { tree } of writers) await tree.mkdir();
  for (const writer of writers) writer.start();

  const startFollower = () => {
    const started = new Weedsync(['sync', source, target, '--follow', '--json', '--prune'], { env: PROBED });
    started.process.stderr.on('data', (text) => appendFileSync(LOG_FILE, text));
    return started;
  };
  let follower = startFollower();
  let bytesCopied = 0;
  const stopFollower = async (signal: NodeJS.Signals): Promise<void> => {
    if (!follower.running) throw new Error(`the follower ended by itself: ${follower.describe()}`);
    const { code, summary } = await follower.stop(signal);
    if (signal === 'SIGKILL') return;
    if (code !== 0) throw new Error(`the follower ended with ${code} on ${signal}: ${follower.describe()}`);
    bytesCopied += summary.bytesCopied;
  };
  const restartFollower = async (signal: NodeJS.Signals): Promise<void> => {
    await stopFollower(signal);
    follower = startFollower();
  };

  const random = new Random(`${seed}/faults`);
  const scene = { source: sourceCluster, target: targetCluster, random, writers, restartFollower };
  const outages = planOutages(new Random(`${seed}/outages`), duration, outage);
  const faultsMs = outages.reduce((leftMs, { lengthMs }) => leftMs - lengthMs, duration);
  // Faults are drawn without putting back, so that even a short soak meets each kind.
  const toCome: string[] = [];
  let faults = 0;
  for (const end = Date.now() + faultsMs; Date.now() < end; faults++) {
    await sleep(random.integer(2000, 10_000));
    if (toCome.length === 0) toCome.push(...Object.keys(FAULTS));
    const [name] = toCome.splice(random.integer(0, toCome.length - 1), 1);
    say(name!);
    await FAULTS[name!]!(scene);
  }

  await outlast(outages, scene, follower, { source, target });
  await stopFollower('SIGTERM');
  const total = (key: 'changes' | 'refused') => writers.reduce((sum, writer) => sum + writer[key], 0);
  say(`${faults} faults; ${total('changes')} changes, and ${total('refused')} that the source refused.`);
  say(`The followers that lived to report it copied ${bytesCopied} bytes.`);
}

/** Ends with the writers stopped. */
async function outlast(outages: Outage[], scene: Scene, follower: Weedsync, trees: Record<Outage['side'], Tree>) {
  const catchUp = async (mark: string): Promise<void> => {
    await Promise.all(scene.writers.map((writer) => writer.stop()));
    await trees.source.create(mark);
    // Filers that share a store hold their stream until each has flushed.
    await scene.source.flushLog();
    await follower.waitFor('the follower to catch up', () => trees.target.exists(mark), { timeoutMs: CATCH_UP_MS });
  };

  await catchUp('before the outages');
  const before = await heldWhenSettled(follower);
  say(`The follower holds: ${describeHeld(before)}`);
  for (const writer of scene.writers) writer.start();
  for (const outage of outages) {
    await sleep(2000);
    say(`kill -9 the ${outage.side} cluster for ${Math.round(outage.lengthMs / 1000)} s`);
    await suffer(outage, scene);
  }
  await catchUp('after the outages');
  say(`The same follower holds: ${describeHeld(await demandNoCreep(follower, before))}`);
}

async function demandTrueCopy(source: Tree, target: Tree): Promise<void> {
  await Promise.all([sourceCluster.start(), targetCluster.start()]);
  await sourceCluster.flushLog();
  await command([0], 'sync', source, target, '--prune');
  await targetCluster.vacuum();
  await command([0], 'verify', source, target, '--data');
  const { size } = await expectSameTree(source, target);
  say(`After a vacuum of the target, verify --data and the independent comparison find ${size} entries equal.`);
}

async function command(goodCodes: number[], ...args: Argument[]): Promise<WeedsyncOutcome> {
  const outcome = await weedsync([...args, '--json'], { timeoutMs: 600_000 });
  appendFileSync(LOG_FILE, outcome.stderr + outcome.stdout);
  if (goodCodes.includes(outcome.code!)) return outcome;
  throw new Error(`${args[0]} ended with ${outcome.code}:\n${outcome.stderr}${outcome.stdout}`);
}

function say(text: string): void {
  const line = `[${`${Math.round((Date.now() - startedAt) / 1000)}`.padStart(4)} s] ${text}`;
  console.log(line);
  appendFileSync(LOG_FILE, `${line}\n`);
}
