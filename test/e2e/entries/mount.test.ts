// The source is written, and the target read, through the kernel.
import * as fs from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { CAN_MOUNT, mount, run, seededBytes, usePair } from '../../support/index.js';
import { expectLinked } from './links.js';
import { ALL_ROUTES, Job } from './routes.js';
import { waitForFreeing } from './volumes.js';

const MiB = 2 ** 20;

async function writeAt(path: string, offset: number, bytes: Buffer): Promise<void> {
  const file = await fs.open(path, 'r+');
  await file.write(bytes, 0, bytes.length, offset).finally(() => file.close());
}

describe.runIf(CAN_MOUNT)('weed mount', () => {
  const pair = usePair();

  test.concurrent.for(ALL_ROUTES)('what programs do to files arrives through %s', async (route) => {
    const { source, target } = pair.folders();
    // A filer's HTTP port cannot serve a file that was cut and then grew, so the mounts compare the bytes.
    await using job = new Job(route, source, target, { ignore: ['bytes'] });
    await using writer = await mount(pair.source, source);
    const { at } = writer;
    await fs.mkdir(at('folder'), { mode: 0o750 });
    for (const name of ['patched', 'cut']) await fs.writeFile(at(name), seededBytes(3 * MiB, name));
    for (const name of ['sparse', 'restored']) await fs.writeFile(at(name), '');
    for (const name of ['saved', 'linked']) await fs.writeFile(at(name), 'first');
    await job.step();

    await writeAt(at('patched'), 2 * MiB - 50, seededBytes(100));
    await writeAt(at('sparse'), 5 * MiB, Buffer.from('far out'));
    await fs.truncate(at('cut'), 1000);
    await fs.link(at('linked'), at('folder/second'));
    await fs.link(at('linked'), at('third'));
    await fs.symlink('../saved', at('folder/symlink'));
    await run('mkfifo', [at('pipe')]);
    await job.step();

    // What was cut off must not show again when the file grows.
    await fs.truncate(at('cut'), 5000);
    await fs.writeFile(at('restored'), 'from a backup');
    await fs.utimes(at('restored'), 1e9, 1e9);
    await fs.writeFile(at('saved.tmp'), 'as an editor saves', { mode: 0o600 });
    await fs.rename(at('saved.tmp'), at('saved'));
    await fs.appendFile(at('third'), ', then more');
    await job.step();
    await fs.unlink(at('linked'));

    await job.finish();

    await waitForFreeing(pair.target);
    await expectLinked(target, ['folder/second', 'third']);
    // The writer's own cache can be stale for a linked file.
    await using original = await mount(pair.source, source);
    await using reader = await mount(pair.target, target);
    for (const name of ['patched', 'cut', 'sparse', 'restored', 'saved', 'third', 'folder/second', 'folder/symlink']) {
      const { size, mode, nlink, mtimeMs } = await fs.lstat(original.at(name));
      expect(await fs.lstat(reader.at(name)), name).toMatchObject({ size, mode, nlink, mtimeMs });
      expect((await fs.readFile(reader.at(name))).equals(await fs.readFile(original.at(name))), name).toBe(true);
    }
    expect((await fs.stat(reader.at('pipe'))).isFIFO()).toBe(true);
    expect((await fs.stat(reader.at('third'))).ino).toBe((await fs.stat(reader.at('folder/second'))).ino);
    await fs.appendFile(reader.at('third'), ', and on the target');
    expect(await target.text('folder/second')).toBe('first, then more, and on the target');
  });
});
