// How fast the log of three filers on a shared store is read, streamed and directly.
import { startCluster, type Cluster } from '../test/support/cluster.js';
import { logFiles } from '../test/support/log-files.js';
import { sleep } from '../test/support/wait.js';
import { Weedsync } from '../test/support/weedsync.js';
import { formatCount, formatRatio, median, note, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { eventMaker } from './sources.js';
import { measureProgram } from './usage.js';

const PATH = '/bench';
const EVENTS_A_RENAME = 1000;
const MINUTES = 5;
const MINUTE_MS = 60_000;

const WAYS = [
  { name: 'Streamed', flags: ['--no-direct-read'] },
  { name: 'Direct (default)', flags: [] },
];

interface Log {
  source: Cluster;
  untilNs: bigint;
  events: number;
}

export async function logReading(settings: Settings, report: Report): Promise<void> {
  await using source = await startCluster({ filers: 3, store: 'shared', relayed: true });
  const log = await writeLog(source, settings);
  const table = `Events a second: ${formatCount(log.events)} events in ${(await logFiles(source.filer)).length} log files`;
  for (const isPrinted of [false, true]) {
    for (const roundTripMs of [2, 40]) {
      // A filer that streams reads the same chunks, but from next door.
      source.eachRelay((relay) => relay.delay(roundTripMs, { sparesFiler: true }));
      const runs = WAYS.map((): number[] => []);
      for (let round = 0; round < settings.runs; round++) {
        for (const [index, way] of WAYS.entries()) runs[index]!.push(await eventsASecond(log, way, isPrinted));
      }
      const rates = runs.map(median);
      const [streamed, prefetched] = [rates[0]!, rates.at(-1)!];
      report.add(table, {
        Events: isPrinted ? 'printed as JSON' : 'excluded',
        'Round trip': `${roundTripMs} ms`,
        ...Object.fromEntries(WAYS.map(({ name }, index) => [name, formatCount(rates[index]!)])),
        'Default ÷ streamed': formatRatio(prefetched / streamed),
      });
    }
  }
}

/** A log file holds one minute of one filer, so several files each take several minutes to make. */
async function writeLog(source: Cluster, settings: Settings): Promise<Log> {
  await source.at(PATH).mkdir();
  const renames: (() => Promise<void>)[] = [];
  for (const filer of source.filers) renames.push(await eventMaker(filer.at(`${PATH}/${filer.port}`), EVENTS_A_RENAME));
  const [minutes, roundsAMinute] = [Math.min(MINUTES, scaled(MINUTES, settings)), scaled(50, settings)];
  for (let minute = 0; minute < minutes; minute++) {
    const nextMinuteAt = (Math.floor(Date.now() / MINUTE_MS) + 1) * MINUTE_MS;
    for (let round = 0; round < roundsAMinute; round++) for (const rename of renames) await rename();
    if (minute < minutes - 1) await sleep(Math.max(0, nextMinuteAt - Date.now()));
    note(`  wrote minute ${minute + 1} of ${minutes}`);
  }
  const untilNs = await source.filer.grpc.nowNs();
  // Without an event past the bound, the streamed way would also pay for asking each filer for its latest.
  await source.at(PATH).create('past the bound');
  await source.flushLog();
  note('  waiting until the filers refer to the last log file');
  await sleep(Math.max(0, (Math.floor(Number(untilNs / 1_000_000n) / MINUTE_MS) + 2) * MINUTE_MS + 5000 - Date.now()));
  const eventsAFiler = 1 + EVENTS_A_RENAME * (1 + minutes * roundsAMinute);
  return { source, untilNs, events: 1 + source.filers.length * eventsAFiler };
}

/** Excluding is done by the client, so every event still travels. */
async function eventsASecond({ source, untilNs, events }: Log, way: (typeof WAYS)[number], isPrinted: boolean) {
  const args = ['tail', source.at(PATH), '--since', '0', '--until', untilNs, '--json', ...way.flags];
  if (!isPrinted) args.push('--exclude', '*');
  const { seconds, stdout } = await measureProgram(() => new Weedsync(args, { keepLast: 10_000 }));
  const summary = JSON.parse(stdout.trimEnd().split('\n').at(-1)!);
  if (isPrinted && summary.events !== events) throw new Error(`${way.name} gave ${summary.events} of ${events} events`);
  return events / seconds;
}
