import { expect } from 'vitest';
import { expectSameTree } from '../../support/index.js';
import { status, syncEnding } from '../faults/helpers.js';
import { replay } from '../sync/replay.js';

export const FILES = { kept: 'a', changed: 'old', removed: 'x' };

/** The changes that a gap then hides. */
export async function change(source): Promise<void> {
  await source.putAll({ changed: 'new', 'folder/added': 'bb' });
  await source.remove('removed');
}

/** The missed deletes that a summary names, below the source's root. */
export function missedIn({ unresolved }, source): string[] {
  return unresolved.flatMap(({ path, kind }) => (kind === 'deleted' ? path.slice(source.root.length + 1) : [])).sort();
}

/** A run says why it compares and copies just what `change` wrote. What was removed is named, and stays until pruned. */
export async function expectMended({ source, target }, cause: RegExp, ...flags): Promise<void> {
  const { summary, stderr } = await syncEnding(3, source, target, ...flags);
  expect(stderr).toMatch(cause);
  expect(summary).toMatchObject({
    gaps: [],
    extra: 1,
    deleted: 0,
    bytesCopied: 5,
    unresolved: [{ path: source.path('removed'), kind: 'deleted' }],
  });
  expect(await target.text('removed')).toBe('x');
  await expectSameTree(source, target, { skip: (path) => path === 'removed' });
  // One comparison is enough.
  expect((await replay(source, target, '--prune', ...flags)).deleted).toBe(1);
  await expectSameTree(source, target);
}

/** With --no-auto-repair each run names the gap and exits 3, and so does `status`. */
export async function expectReported({ source, target }, cause: RegExp, ...flags): Promise<void> {
  const gaps = expect.arrayContaining([expect.stringMatching(cause)]);
  for (let run = 0; run < 2; run++) {
    const { summary } = await syncEnding(3, source, target, '--no-auto-repair', ...flags);
    expect(summary).toMatchObject({ gaps, entriesCompared: 0 });
  }
  expect(await status(source, target)).toMatchObject({ code: 3, summary: { gaps, inSync: false } });
  expect(await target.text('changed')).toBe('old');
}
