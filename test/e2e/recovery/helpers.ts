import { posix } from 'node:path';
import { expect } from 'vitest';
import { differences, snapshot, type Snapshot, sync, type Tree, weedsync } from '../../support/index.js';

let restores = 0;

/** A job with --backup-dir, which remembers the source's tree at the end of each run. */
export class KeepingJob {
  readonly states: { position: string; tree: Snapshot }[] = [];

  constructor(
    readonly source: Tree,
    readonly target: Tree,
    readonly kept = target.at('../kept'),
  ) {}

  get flags() {
    return ['--backup-dir', this.kept.root];
  }

  async run(...flags) {
    const { summary } = await sync(this.source, this.target, ...this.flags, ...flags);
    const tree = await snapshot(this.source, { skip: (path) => path.split('/').includes('.uploads') });
    this.states.push({ position: summary.position, tree });
    return summary;
  }

  restore(dest: Tree, at: string, ...flags) {
    return this.restoreFrom(this.target, dest, at, ...flags);
  }

  restoreFrom(copy: Tree, dest: Tree, at: string, ...flags) {
    return weedsync(['restore', copy, dest, ...this.flags, '--at', at, '--json', ...flags]);
  }

  /** A path on the target's cluster that nothing has used. */
  newFolder(): Tree {
    return this.target.at(posix.relative(this.target.root, `/restored/${++restores}`));
  }

  async expectRestored(index: number, ...flags): Promise<Tree> {
    const { position, tree } = this.states.at(index)!;
    const dest = this.newFolder();
    const { code, stdout, stderr } = await this.restore(dest, position, ...flags);
    expect(code, stdout + stderr).toBe(0);
    expect(differences(tree, await snapshot(dest)), `state ${index}`).toEqual([]);
    return dest;
  }

  async expectAllRestored(...flags): Promise<void> {
    expect(this.states.length).toBeGreaterThan(1);
    for (const index of this.states.keys()) await this.expectRestored(index, ...flags);
  }
}

/** Every file below the root, as the filer lists it. */
export async function filesIn(tree: Tree, folder = '') {
  const files = [];
  for (const entry of await tree.list(folder)) {
    const path = posix.join(folder, posix.basename(entry.FullPath));
    files.push(...(entry.Mode >= 2 ** 31 ? await filesIn(tree, path) : [{ ...entry, path }]));
  }
  return files;
}

export async function expectNoSharedChunks(...trees: Tree[]): Promise<void> {
  const files = (await Promise.all(trees.map((tree) => filesIn(tree)))).flat();
  const owners = new Map(files.map((file) => [file.HardLinkId ?? file.FullPath, file.chunks ?? []]));
  const ids = [...owners.values()].flat().map((chunk) => chunk.file_id);
  expect(ids.length).toBeGreaterThan(0);
  expect(ids.length).toBe(new Set(ids).size);
}
