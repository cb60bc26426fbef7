// A service's user may have no HOME and no passwd entry.
import { chmodSync, cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Child, expectSameTree, PROJECT_ROOT, tempFolder, useClusters } from '../../support/index.js';
import { pairFlags } from '../compat/helpers.js';

const [cluster] = useClusters({});
const UNKNOWN_USER = 61_234;
const isRoot = process.getuid?.() === 0;

// That user may not be let into the checkout.
const folder = tempFolder();
chmodSync(folder, 0o755);
for (const name of ['bin', 'dist', 'package.json'])
  cpSync(join(PROJECT_ROOT, name), join(folder, name), { recursive: true });
const preload = join(folder, 'no-home.cjs');
writeFileSync(preload, `require('node:os').homedir = () => { throw new Error('uv_os_homedir returned ENOENT'); };`);

/** Only root can become such a user. Anyone else gets the same failure from a preload. */
function homeless(...args: unknown[]) {
  const options = { cwd: folder, env: { HOME: undefined }, user: isRoot ? UNKNOWN_USER : undefined };
  return new Child(process.execPath, [...(isRoot ? [] : ['-r', preload]), ...args.map(String)], options).exited();
}

describe.concurrent('with no home folder', () => {
  test('a sync runs', async () => {
    expect((await homeless('-e', 'os.homedir()')).stderr).toContain('uv_os_homedir');
    const [source, target] = [cluster.at('/from'), cluster.at('/to')];
    await source.put('file', 'x');

    const { code, stderr } = await homeless('bin/weedsync.js', 'sync', source, target);

    expect(code, stderr).toBe(0);
    await expectSameTree(source, target);
  });

  test('a path with a tilde is refused, with the remedy', async () => {
    const flags = [...pairFlags(cluster.at('/a'), cluster.at('/b')), '-a.security=~/a.toml'];

    const outcome = await homeless('bin/weedsync.js', 'filer.sync', ...flags);

    expect(outcome).toMatchObject({ code: 2, stderr: expect.stringMatching(/~\/a\.toml: .*set HOME/) });
  });
});
