// A folder that the target already has is renamed, and then deleted.
import { startCluster, type Cluster } from '../test/support/cluster.js';
import { differences, snapshot } from '../test/support/snapshot.js';
import { sync } from '../test/support/weedsync.js';
import { peerSettings, race, reportRace } from './catch-up.js';
import { formatCount, formatSeconds, note, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { smallFiles } from './sources.js';
import { weedsyncTool, type Tool } from './tools.js';

const PATH = '/bench/data';
const TOOLS = 3;

export async function removals(settings: Settings, report: Report): Promise<void> {
  const count = scaled(20_000, settings);
  await using source = await startCluster();
  const tree = source.at(PATH);
  await tree.mkdir();
  await tree.mkdir('old');
  // A filer works through a folder in the order of its names.
  const files = (await smallFiles(count)(tree.at('old'))).sort();
  await tree.put('kept', 'so that the tree is never empty');
  const targets: Cluster[] = [];
  const changes = [
    { work: `Renaming a folder of ${formatCount(count)} files`, atLeast: 1, make: () => tree.rename('old', 'new') },
    { work: `Deleting ${formatCount(count)} files`, atLeast: 3, make: () => tree.remove('new') },
  ];
  try {
    // Each run needs a target of its own that had the files before the change.
    while (targets.length < TOOLS * settings.runs) targets.push(await startCluster());
    for (const [index, { make, ...goal }] of changes.entries()) {
      for (const target of targets) await sync(tree, target.at(PATH));
      const [sinceMs, lastFile] = [Date.now(), `last-${index}`];
      await make();
      await tree.put(lastFile, 'the end');
      await source.flushLog();
      const wanted = await snapshot(tree, { ignore: ['bytes'] });
      const unused = [...targets];
      const time = async (tool: Tool) => {
        const target = unused.pop()!;
        const measurement = await tool.run({ source, target, path: PATH });
        const lines = differences(wanted, await snapshot(target.at(PATH), { ignore: ['bytes'] }), tool);
        if (lines.length > 0) throw new Error(`${tool.name} left ${lines.length} differences, such as ${lines[0]}`);
        note(`  ${tool.name}: ${formatSeconds(measurement.seconds)}`);
        return measurement;
      };
      const peers = peerSettings({ lastChanged: files.map((file) => `new/${file}`), lastFile, sinceMs });
      reportRace(goal, await race({ time }, weedsyncTool(), peers, settings), report);
    }
  } finally {
    await Promise.all(targets.map((target) => target.stop()));
  }
}
