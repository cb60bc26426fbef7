// The rows in which weedsync and another tool copy the same source.
import { SecuredSite } from '../test/e2e/security/secured-site.js';
import { Arena, type Layout } from './arena.js';
import { formatCount, formatRatio, formatSeconds, medianBy, verdict, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { largeFiles, MiB, needlesInHaystack, overwrittenFiles, smallFiles, type Fill } from './sources.js';
import { type Backlog, peerTool, rcloneTool, weedsyncTool, type Tool } from './tools.js';
import { MEMORY_LIMIT_BYTES, type Measurement } from './usage.js';

export const MAIN_TABLE = 'Beside other tools';
// More files than the peer has in flight at its highest concurrency.
const LAST_WRITES_WATCHED = 512;
// A setting of the peer that takes this much longer than its other one in the first round is not run again.
const HOPELESS_RATIO = 1.5;
// The peer sends no token when it reads a chunk.
const PEER_SECURITY = { 'jwt.signing.read.key': undefined, 'jwt.signing.expires_after_seconds': undefined };

interface Race extends Goal {
  fill: Fill;
  layout?: Layout;
}

interface Goal {
  work: string;
  atLeast: number;
  memory?: { goal: string; isMet(ours: number): boolean };
}

export function small(settings: Settings, report: Report): Promise<void> {
  const count = scaled(20_000, settings);
  const memory = { goal: 'under 512 MiB', isMet: (ours: number) => ours < MEMORY_LIMIT_BYTES };
  const work = `${formatCount(count)} files of 4 KiB`;
  return replayRace({ work, fill: smallFiles(count), atLeast: 3.5, memory }, settings, report);
}

/** Both sides have the same keys, because the peer takes its HTTPS and token settings from one file. */
export function secured(settings: Settings, report: Report): Promise<void> {
  const count = scaled(10_000, settings);
  const work = `${formatCount(count)} files of 4 KiB, with mutual TLS and tokens`;
  const { clusterOptions } = new SecuredSite('bench', PEER_SECURITY);
  const layout = { source: clusterOptions, target: clusterOptions };
  return replayRace({ work, fill: smallFiles(count), layout, atLeast: 1 }, settings, report);
}

export function distant(settings: Settings, report: Report): Promise<void> {
  const count = scaled(10_000, settings);
  const work = `${formatCount(count)} files of 4 KiB, target 40 ms away`;
  return replayRace(
    { work, fill: smallFiles(count), layout: { targetRoundTripMs: 40 }, atLeast: 10 },
    settings,
    report,
  );
}

export function overwritten(settings: Settings, report: Report): Promise<void> {
  const count = scaled(500, settings);
  const work = `${count} files of 16 KiB, each written 20 times`;
  return replayRace({ work, fill: overwrittenFiles(count, 20), atLeast: 10 }, settings, report);
}

export function large(settings: Settings, report: Report): Promise<void> {
  const size = scaled(128, settings);
  const memory = { goal: 'under 256 MiB', isMet: (ours: number) => ours < 256 * MiB };
  const race = { work: `8 files of ${size} MiB`, fill: largeFiles(8, size), atLeast: 1.7, memory };
  return replayRace(race, settings, report);
}

export function filtered(settings: Settings, report: Report): Promise<void> {
  const between = scaled(4000, settings);
  const work = `100 events in scope among ${formatCount(100 * between)}`;
  return replayRace({ work, fill: needlesInHaystack(100, between), atLeast: 1 }, settings, report);
}

export async function firstCopy(settings: Settings, report: Report): Promise<void> {
  const count = scaled(20_000, settings);
  const work = `First copy of ${formatCount(count)} files`;
  const rclone = await rcloneTool();
  const layout = { path: '/buckets/bench', source: { s3: true }, target: { s3: true } };
  await using arena = await Arena.build(smallFiles(count), layout);
  const { ours, other } = await race(arena, weedsyncTool(), [rclone], settings);
  report.add(MAIN_TABLE, { ...timeColumns(work, ours, other), Goal: 'none', Met: '' });
  for (const result of [ours, other]) report.addUsage(work, result.name, result);
}

async function replayRace({ fill, layout, ...goal }: Race, settings: Settings, report: Report) {
  await using arena = await Arena.build(fill, layout);
  const peers = peerSettings({ lastChanged: arena.files });
  reportRace(goal, await race(arena, weedsyncTool('--since', '0'), peers, settings), report);
}

export function peerSettings(backlog: Backlog): Tool[] {
  const watched = { ...backlog, lastChanged: backlog.lastChanged.slice(-LAST_WRITES_WATCHED) };
  return [peerTool(watched), peerTool(watched, '-concurrency=256')];
}

export function reportRace({ work, atLeast, memory }: Goal, { ours, other }: Results, report: Report): void {
  const isLean = memory?.isMet(ours.tool.peakBytes) ?? true;
  report.add(MAIN_TABLE, {
    ...timeColumns(work, ours, other),
    Goal: `${atLeast}×${memory ? `, ${memory.goal}` : ''}`,
    Met: verdict(other.seconds / ours.seconds >= atLeast && isLean),
  });
  for (const result of [ours, other]) report.addUsage(work, result.name, result);
}

type Result = Measurement & { name: string };
type Results = { ours: Result; other: Result };

/** Runs the tools in turn, round after round. Gives our median run, and that of the fastest other tool. */
export async function race(arena: Pick<Arena, 'time'>, ours: Tool, others: Tool[], { runs }: Settings) {
  const results = new Map<Tool, Result[]>([ours, ...others].map((tool) => [tool, []]));
  const medianOf = (tool: Tool) => medianBy(results.get(tool)!, ({ seconds }) => seconds);
  const fastest = () => others.map(medianOf).sort((a, b) => a.seconds - b.seconds)[0]!;
  for (let round = 0; round < runs; round++) {
    for (const tool of [ours, ...others]) results.get(tool)!.push({ name: tool.name, ...(await arena.time(tool)) });
    if (round === 0) others = others.filter((tool) => medianOf(tool).seconds < fastest().seconds * HOPELESS_RATIO);
  }
  return { ours: medianOf(ours), other: fastest() };
}

function timeColumns(work: string, ours: Result, other: Result) {
  return {
    Work: work,
    weedsync: formatSeconds(ours.seconds),
    'Other tool': `${formatSeconds(other.seconds)} (${other.name})`,
    Ratio: formatRatio(other.seconds / ours.seconds),
  };
}
