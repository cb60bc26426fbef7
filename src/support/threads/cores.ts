import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';

const GROUPS = '/sys/fs/cgroup';

/** How many cores this process can keep busy. Node 20 counts those that it may run on, and overlooks a quota. */
export function usableCores(read = readOrNothing): number {
  const own = /^0::(\/.*)$/m.exec(read('/proc/self/cgroup'))?.[1] ?? '/';
  // Any group above ours may hold the quota.
  const folders = own.split('/').map((_, index, names) => GROUPS + names.slice(0, index + 1).join('/'));
  const quotas = [
    ...folders.map((folder) => read(`${folder}/cpu.max`).split(' ')),
    [read(`${GROUPS}/cpu/cpu.cfs_quota_us`), read(`${GROUPS}/cpu/cpu.cfs_period_us`)],
  ];
  const cores = quotas.map(([quota, period]) => Number(quota) / Number(period)).filter((share) => share > 0);
  return Math.ceil(Math.min(availableParallelism(), ...cores));
}

function readOrNothing(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
