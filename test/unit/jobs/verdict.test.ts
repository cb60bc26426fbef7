import { expect, test } from 'vitest';
import { type SideFacts, isUnwantedFolder, verdictOn } from '../../../src/jobs/two-way/verdict.js';
import { Entry } from '../../../src/seaweed/generated/filer.js';

const FOLDER = Entry.create({ isDirectory: true });
const CHANGES = {
  none: undefined,
  removed: { timeNs: 1n, left: undefined },
  made: { timeNs: 1n, left: { isDirectory: true, hash: 0, writtenAtNs: 0n } },
};

/** A side that has the folder. */
function side(client: keyof typeof CHANGES, sync?: 'written' | 'implied', isDelivered = client !== 'none'): SideFacts {
  return { entry: FOLDER, change: CHANGES[client], echo: sync && { timeNs: 2n, did: sync }, isDelivered };
}

test('a folder that the sync brought back on both sides after its removal is unwanted', () => {
  expect(isUnwantedFolder({ a: side('removed', 'written'), b: side('removed', 'written') }, 'a')).toBe(true);
  expect(isUnwantedFolder({ a: side('removed', 'written'), b: side('made', 'written') }, 'a')).toBe(true);
});

test('a folder stays if a client made it last, or if its removal may have been skipped', () => {
  expect(isUnwantedFolder({ a: side('removed', 'written'), b: side('made', 'written') }, 'b')).toBe(false);
  expect(isUnwantedFolder({ a: side('removed', 'written'), b: side('made') }, 'a')).toBe(false);
  expect(isUnwantedFolder({ a: side('removed', 'written', false), b: side('made', 'written') }, 'a')).toBe(false);
});

test('an unwanted folder that has gone on one side is never copied back from the other', () => {
  const all = (['none', 'removed', 'made'] as const).flatMap((client) =>
    ([undefined, 'written', 'implied'] as const).flatMap((sync) => [side(client, sync), side(client, sync, false)]),
  );
  const unwanted = all.flatMap((a) => all.map((b) => ({ a, b }))).filter((sides) => isUnwantedFolder(sides, 'a'));
  expect(unwanted.length).toBeGreaterThan(0);
  for (const { a, b } of unwanted) {
    const gone: SideFacts = { ...a, entry: undefined, echo: { timeNs: 3n, did: 'removed' } };
    expect(verdictOn({ a: gone, b }, a.change ? 'a' : 'b')).toEqual({ action: 'remove', on: 'b' });
  }
});
