import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';

const GROUPS = '/sys/fs/cgroup';

/** How many cores this process can keep busy. Node 20 counts the cores it may run on, but ignores a cgroup quota. */
export function usableCores(read = readOrNothing): number {
  const own = /^0::(\/.*)$/m.exec(read('/proc/self/cgroup'))?.[1] ?? '/';
  // The quota may be set on any cgroup above ours.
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
