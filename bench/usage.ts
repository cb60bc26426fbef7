// CPU time and peak resident memory, from Linux's /proc.
import { readFileSync, writeFileSync } from 'node:fs';
import type { Child } from '../test/support/child.js';
import type { Cluster } from '../test/support/cluster.js';

export interface Usage {
  cpuSeconds: number;
  peakBytes: number;
  /** Of `cpuSeconds`. Known only for a program that is timed to its exit. */
  mainThreadSeconds?: number;
}

export interface Measurement {
  seconds: number;
  tool: Usage;
  source: Usage;
  target: Usage;
}

export const MEMORY_LIMIT_BYTES = 512 * 2 ** 20;
export const LONGEST_RUN_MS = 30 * 60_000;
const TICKS_A_SECOND = 100;
const RESET_PEAK_MEMORY = '5';

export function usageOf(pid: number): Usage {
  return { cpuSeconds: cpuSeconds(pid).own, peakBytes: peakBytes(pid) };
}

/** Starts counting. The function returned gives the sum over the cluster's processes since then. */
export function watchCluster(cluster: Cluster): () => Usage {
  const pids = cluster.processes.map(({ child }) => child!.pid);
  const sum = (key: 'cpuSeconds' | 'peakBytes') => pids.reduce((total, pid) => total + usageOf(pid)[key], 0);
  for (const pid of pids) writeFileSync(`/proc/${pid}/clear_refs`, RESET_PEAK_MEMORY);
  const cpuBefore = sum('cpuSeconds');
  return () => ({ cpuSeconds: sum('cpuSeconds') - cpuBefore, peakBytes: sum('peakBytes') });
}

/** Times a program from its start to its exit. No other child of this process may end meanwhile. */
export async function measureProgram(start: () => Child): Promise<{ seconds: number; tool: Usage; stdout: string }> {
  const cpuBefore = cpuSeconds('self').endedChildren;
  const startedAt = performance.now();
  const child = start();
  const tool = { peakBytes: 0, mainThreadSeconds: 0 };
  // The kernel keeps these, but only while the process lives.
  const sampler = setInterval(() => {
    tool.peakBytes = Math.max(tool.peakBytes, peakBytes(child.pid));
    tool.mainThreadSeconds = Math.max(tool.mainThreadSeconds, mainThreadSeconds(child.pid));
  }, 20);
  const { code, stdout } = await child.exited(LONGEST_RUN_MS).finally(() => clearInterval(sampler));
  const seconds = (performance.now() - startedAt) / 1000;
  if (code !== 0) throw new Error(`ended with ${code}: ${child.describe()}`);
  return { seconds, stdout, tool: { ...tool, cpuSeconds: cpuSeconds('self').endedChildren - cpuBefore } };
}

export async function measureBetween(source: Cluster, target: Cluster, start: () => Child): Promise<Measurement> {
  const [sourceUsage, targetUsage] = [watchCluster(source), watchCluster(target)];
  const { seconds, tool } = await measureProgram(start);
  return { seconds, tool, source: sourceUsage(), target: targetUsage() };
}

function cpuSeconds(pid: number | string): { own: number; endedChildren: number } {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
  const [user, system, childUser, childSystem] = fields.slice(11, 15).map((ticks) => Number(ticks) / TICKS_A_SECOND);
  return { own: user! + system!, endedChildren: childUser! + childSystem! };
}

/** 0 once the process has ended. */
function peakBytes(pid: number): number {
  try {
    return Number(/VmHWM:\s*(\d+) kB/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) * 1024;
  } catch {
    return 0;
  }
}

/** 0 once the process has ended. */
function mainThreadSeconds(pid: number): number {
  try {
    return cpuSeconds(`${pid}/task/${pid}`).own;
  } catch {
    return 0;
  }
}
