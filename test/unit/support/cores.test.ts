import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { usableCores } from '../../../src/support/threads/cores.js';

const OWN_GROUP = { '/proc/self/cgroup': '0::/pods/one\n' };

test.each([
  ['no cgroup', {}, availableParallelism()],
  ['no quota', { ...OWN_GROUP, '/sys/fs/cgroup/pods/one/cpu.max': 'max 100000\n' }, availableParallelism()],
  ['half a core', { ...OWN_GROUP, '/sys/fs/cgroup/pods/one/cpu.max': '50000 100000\n' }, 1],
  ['a quota on a group above', { ...OWN_GROUP, '/sys/fs/cgroup/pods/cpu.max': '100000 100000\n' }, 1],
  ['a quota above the cores', { '/sys/fs/cgroup/cpu.max': '900000000 100000\n' }, availableParallelism()],
  [
    'version 1',
    { '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': '1000\n', '/sys/fs/cgroup/cpu/cpu.cfs_period_us': '1000\n' },
    1,
  ],
])('counts the cores with %s', (_, files: Record<string, string>, cores) => {
  expect(usableCores((path) => files[path] ?? '')).toBe(cores);
});
