import { expect } from 'vitest';
import { expectSameTree, sync } from '../../support/index.js';
import { status, syncEnding } from '../faults/helpers.js';
import { replay } from '../sync/replay.js';

export const FILES = { kept: 'a', changed: 'old', removed: 'x' };

/** The changes that a gap then hides. */
export async function change(source): Promise<void> {
  await source.putAll({ changed: 'new', 'folder/added': 'bb' });
  await source.remove('removed');
}

/** A run says why it compares and copies just what `change` wrote. What was removed is counted, and stays. */
export async function expectMended({ source, target }, cause: RegExp, ...flags): Promise<void> {
  const { summary, stderr } = await sync(source, target, ...flags);
  expect(stderr).toMatch(cause);
  expect(summary).toMatchObject({ gaps: [], extra: 1, deleted: 0, bytesCopied: 5 });
  expect(await target.text('removed')).toBe('x');
  await expectSameTree(source, target, { skip: (path) => path === 'removed' });
  // Once is enough.
  await replay(source, target, ...flags);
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
