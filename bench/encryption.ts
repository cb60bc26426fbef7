// What encrypting on the way costs, beside a plain copy of the same source.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../test/support/cleanup.js';
import { startCluster } from '../test/support/cluster.js';
import { seededBytes } from '../test/support/random.js';
import { weedsync } from '../test/support/weedsync.js';
import {
  formatCount,
  formatMemory,
  formatRatio,
  formatSeconds,
  medianBy,
  note,
  type Report,
  verdict,
} from './report.js';
import { scaled, type Settings } from './settings.js';
import { type Fill, largeFiles, smallFiles } from './sources.js';
import { weedsyncTool } from './tools.js';
import { LONGEST_RUN_MS, type Measurement, MEMORY_LIMIT_BYTES } from './usage.js';

const PATH = '/buckets/bench';
const PLAIN = 'none';

export const ENCRYPTION = {
  'encrypted-large'(settings: Settings, report: Report): Promise<void> {
    const size = scaled(128, settings);
    return compare(`8 files of ${size} MiB`, largeFiles(8, size), 1.5, settings, report);
  },
  'encrypted-small'(settings: Settings, report: Report): Promise<void> {
    const count = scaled(20_000, settings);
    return compare(`${formatCount(count)} files of 4 KiB`, smallFiles(count), 2, settings, report);
  },
};

async function compare(work: string, fill: Fill, atMost: number, { runs }: Settings, report: Report): Promise<void> {
  await using source = await startCluster();
  await source.at(PATH).mkdir();
  await fill(source.at(PATH));
  await source.flushLog();

  const ways = Object.entries(flagsByWay());
  const results = new Map<string, Measurement[]>(ways.map(([way]) => [way, []]));
  for (let round = 0; round < runs; round++) {
    for (const [way, flags] of ways) {
      await using target = await startCluster();
      const measurement = await weedsyncTool('--since', '0', ...flags).run({ source, target, path: PATH });
      results.get(way)!.push(measurement);
      note(`  ${way}: ${formatSeconds(measurement.seconds)}`);
      if (round > 0) continue;
      const check = ['verify', source.at(PATH), target.at(PATH), '--data', ...flags];
      const { code, stdout, stderr } = await weedsync(check, { timeoutMs: LONGEST_RUN_MS });
      if (code !== 0) throw new Error(`the copy with ${way} differs: ${stdout.slice(-500)}${stderr}`);
    }
  }

  const medianOf = (way: string) => medianBy(results.get(way)!, ({ seconds }) => seconds);
  for (const [way, measurements] of results) {
    const { seconds, tool } = medianOf(way);
    const ratio = seconds / medianOf(PLAIN).seconds;
    const peakBytes = Math.max(...measurements.map((each) => each.tool.peakBytes));
    report.add('Encrypting on the way', {
      Work: work,
      Flag: way,
      Time: formatSeconds(seconds),
      'To plain': formatRatio(ratio),
      'Tool CPU': formatSeconds(tool.cpuSeconds),
      'Most memory': formatMemory(peakBytes),
      Goal: way === PLAIN ? '' : `${atMost}×, under 512 MiB`,
      Met: way === PLAIN ? '' : verdict(ratio <= atMost && peakBytes < MEMORY_LIMIT_BYTES),
    });
  }
}

function flagsByWay(): Record<string, string[]> {
  const folder = tempFolder();
  const key = (name: string) => `"${seededBytes(32, name).toString('hex')}"`;
  const [keys, security] = [join(folder, 'keys.toml'), join(folder, 'security.toml')];
  writeFileSync(keys, `[admin]\nkey = ${key('admin')}\n[tenants.all]\npaths = ["/"]\nkey = ${key('all')}\n`);
  writeFileSync(security, `[s3.sse]\nkek = ${key('master')}\n`);
  return { [PLAIN]: [], '--encrypt': ['--encrypt', keys], '--sse s3': ['--sse', 's3', '--target-security', security] };
}
