import { cpus, totalmem } from 'node:os';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { run } from '../test/support/child.js';
import { findWeed } from '../test/support/weed-binary.js';
import { distant, filtered, firstCopy, large, overwritten, secured, small } from './catch-up.js';
import { idle, latency } from './caught-up.js';
import { ENCRYPTION } from './encryption.js';
import { fastPaths } from './fast-paths.js';
import { appends, manyFiles, oneFile, oneFolder, stall } from './growth.js';
import { keeping } from './keeping.js';
import { logReading } from './log-reading.js';
import { memory } from './memory.js';
import { ORDER } from './order.js';
import { removals } from './removals.js';
import { note, Report } from './report.js';
import type { Settings } from './settings.js';
import { threads } from './threads.js';
import { verify } from './verify.js';
import { walks } from './walks.js';

const MAIN = {
  small,
  secured,
  distant,
  overwritten,
  large,
  filtered,
  removals,
  latency,
  idle,
  'first-copy': firstCopy,
};
const GROWTH = { 'many-files': manyFiles, 'one-folder': oneFolder, 'one-file': oneFile, appends, stall };
const ROWS = {
  ...MAIN,
  threads,
  'fast-paths': fastPaths,
  memory,
  'log-reading': logReading,
  verify,
  walks,
  keeping,
  ...ORDER,
  ...ENCRYPTION,
  ...GROWTH,
};
const GROUPS: Record<string, object> = { main: MAIN, order: ORDER, growth: GROWTH, all: ROWS };

const command = new Command('npm run bench --')
  .description('Times the built command on real clusters, and prints Markdown tables.')
  .addArgument(
    new Argument('[rows...]', 'rows, or groups of them')
      .choices([...Object.keys(GROUPS), ...Object.keys(ROWS)])
      .default(['main']),
  )
  .option('--runs <count>', 'runs of each tool; the median counts', positiveNumber, 3)
  .option('--scale <factor>', 'multiplies the work, such as 0.02 for a quick trial', positiveNumber, 1)
  .parse();
if (process.platform !== 'linux')
  command.error('The benchmark reads CPU time and memory from /proc, so it needs Linux.');

const settings = command.opts<Settings>();
const [asked] = command.processedArgs as [string[]];
const names = new Set(asked.flatMap((name) => (GROUPS[name] ? Object.keys(GROUPS[name]) : name)));
const report = new Report();
for (const name of names) {
  note(name);
  try {
    await ROWS[name as keyof typeof ROWS](settings, report);
  } catch (error) {
    // One failure should not cost the figures of a long run.
    console.error(error);
    report.add('Failed', { Row: name, Error: (error as Error).message.split('\n')[0]! });
    process.exitCode = 1;
  }
}

const [weedVersion] = (await run(await findWeed(), ['version'])).split('\n');
const machine = `${cpus().length} × ${cpus()[0]!.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${machine}; Node ${process.version}; weed ${weedVersion}. Median of ${settings.runs}.`);
if (settings.scale !== 1) console.log(`The work is scaled by ${settings.scale}, and the goals are set for 1.`);
report.print();
// A row that failed may have left a cluster running.
process.exit();

function positiveNumber(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0.');
}
