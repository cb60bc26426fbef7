// Every combination of what is wanted, what the path has and what its old path has, played on a model of two paths.
import { describe, expect, test } from 'vitest';
import { decide, type Observed, type Step } from '../../../src/apply/reconcile/decide.js';
import { decideWrite } from '../../../src/apply/reconcile/decide-write.js';
import { SUPERSEDED, UNCHANGED, type Wanted } from '../../../src/apply/reconcile/goal.js';
import { type Evidence, refresh } from '../../../src/plan/change.js';
import { policyOf } from '../../../src/plan/policy.js';
import { Entry, FileChunk, FuseAttributes, RemoteEntry } from '../../../src/seaweed/generated/filer.js';

const [PATH, OLD_PATH] = ['/d/new', '/d/old'];
const attributes = (fields = {}) => FuseAttributes.create({ mtime: 1, crtime: 1, crtimeNs: 1, ...fields });
const chunk = (fileId: string, sourceFileId = '') => FileChunk.create({ fileId, sourceFileId, size: 1 });
const entryOf = (fields = {}) => Entry.create({ attributes: attributes(), ...fields });
const link = (name: string) => Buffer.from(name);

const SOURCE_ENTRIES = {
  file: entryOf({ chunks: [chunk('s1')] }),
  inline: entryOf({ content: Buffer.from('a') }),
  folder: entryOf({ isDirectory: true }),
  link: entryOf({ chunks: [chunk('s1')], hardLinkId: link('one') }),
  remote: entryOf({ remoteEntry: RemoteEntry.create({ remoteSize: 1 }) }),
};

/** Entries of two places have the same chunk only in the variant that says so. */
const targetEntries = (place: string) => ({
  nothing: undefined,
  copy: entryOf({ chunks: [chunk(`${place}1`, 's1')] }),
  'shared copy': entryOf({ chunks: [chunk('shared', 's1')] }),
  'older copy': entryOf({ chunks: [chunk(`${place}1`, 's1')], attributes: attributes({ crtime: 0 }) }),
  'other file': entryOf({ chunks: [chunk(`${place}2`, 's2')], attributes: attributes({ crtime: 2 }) }),
  'older conversion': entryOf({ chunks: [chunk(`${place}3`, 'sse:0')] }),
  'other file of that second': entryOf({ chunks: [chunk(`${place}4`, '1,0a')] }),
  'other inline of that second': entryOf({ content: Buffer.from('b') }),
  'hollow file': entryOf({ chunks: [chunk('foreign')] }),
  'same inline': entryOf({ content: Buffer.from('a') }),
  'other inline': entryOf({ content: Buffer.from('b'), attributes: attributes({ crtime: 2 }) }),
  folder: entryOf({ isDirectory: true }),
  'linked folder': entryOf({ isDirectory: true, chunks: [chunk('linked', 's1')], hardLinkId: link('one') }),
  'same link': entryOf({ chunks: [chunk('linked', 's1')], hardLinkId: link('one') }),
  'other link': entryOf({
    chunks: [chunk('other linked', 's2')],
    hardLinkId: link('two'),
    attributes: attributes({ crtime: 2 }),
  }),
  remote: SOURCE_ENTRIES.remote,
});

const logged = (how) => ({ by: 'event', how, timeNs: 1n }) as const;
const EVIDENCE: Record<string, Evidence> = {
  deleted: logged('deleted'),
  renamed: logged('renamed'),
  dropped: logged('bucket dropped'),
  prune: { by: 'prune' },
  'prune of the copy': { by: 'prune', ifStill: targetEntries('new').copy },
  verdict: { by: 'verdict' },
  ttl: { by: 'ttl' },
  undo: { by: 'undo' },
};
const WANTED: Record<string, Wanted> = {
  ...Object.fromEntries(Object.entries(SOURCE_ENTRIES).map(([name, entry]) => [name, { kind: 'entry', entry }])),
  ...Object.fromEntries(Object.entries(EVIDENCE).map(([name, evidence]) => [name, { kind: 'absent', evidence }])),
  unchanged: UNCHANGED,
  superseded: SUPERSEDED,
};

const isHollow = (entry?: Entry) => entry?.chunks.some(({ fileId }) => fileId === 'foreign') === true;
const foundAt = (path: string, entry?: Entry) =>
  entry && { path, entry, missingChunks: new Set(isHollow(entry) ? ['foreign'] : []) };

function* combinations() {
  for (const [wantedName, wanted] of Object.entries(WANTED))
    for (const [presentName, present] of Object.entries(targetEntries('new')))
      for (const [oldName, old] of Object.entries(targetEntries('old')))
        for (const twist of ['none', 'target is newer', 'move is refused', 'keeps deleted', 'folder follow-up']) {
          const details = twist === 'folder follow-up' ? ({ origin: 'follow-up', isDirectory: true } as const) : {};
          if (old && twist === 'folder follow-up') continue;
          const change = refresh(PATH, { movedFrom: old && OLD_PATH, ...details });
          yield {
            name: `${wantedName} over ${presentName}, from ${oldName}; ${twist}`,
            wanted,
            present,
            old,
            twist,
            change,
          };
        }
}

/** Does what a filer would, and notes each chunk that it frees. Chunks of a hard link have a count of their own. */
function play({ wanted, present, old, twist, change }) {
  const tree = new Map<string, Entry | undefined>([
    [PATH, present],
    [OLD_PATH, old],
  ]);
  const policy = policyOf({ keepDeleted: twist === 'keeps deleted' });
  const [taken, faults]: [Step[], string[]] = [[], []];
  const free = (entry: Entry | undefined, path: string, except: Entry | undefined = undefined) => {
    const others = [...tree].flatMap(([at, other]) => (at === path ? [] : (other?.chunks ?? [])));
    for (const { fileId } of entry && entry.hardLinkId.length === 0 ? entry.chunks : []) {
      if (except?.chunks.some((kept) => kept.fileId === fileId)) continue;
      if (fileId === 'foreign') faults.push("frees a chunk id that is not the target's");
      else if (others.some((other) => other.fileId === fileId)) faults.push('frees a chunk that another path names');
    }
  };
  for (let isMoveRefused = false, isDone = false; !isDone;) {
    const seen: Observed = {
      atPath: foundAt(PATH, tree.get(PATH)),
      atOldPath: foundAt(OLD_PATH, tree.get(OLD_PATH)),
      isTargetNewer: twist === 'target is newer',
      isMoveRefused,
    };
    const steps = decide(change, wanted, seen, policy) as Step[];
    isDone = steps.at(-1)?.kind !== 'move';
    for (const step of steps) {
      taken.push(step);
      const before = tree.get(PATH);
      if (step.kind === 'remove') {
        if (tree.get(step.found.path) !== step.found.entry) faults.push('removes what it has not looked at');
        if (!step.keepData) free(step.found.entry, step.found.path);
        tree.set(step.found.path, undefined);
      } else if (step.kind === 'move' && twist === 'move is refused') isMoveRefused = true;
      else if (step.kind === 'move') {
        free(before, PATH);
        tree.set(PATH, step.found.entry).set(OLD_PATH, undefined);
      } else if (step.kind === 'write') {
        const plan = decideWrite(step.entry, before, isHollow(before), 0);
        if (plan === 'refuse linked folder') return { tree, taken, faults, isRefused: true };
        const isOverwrite = before && plan !== 'make way, put';
        if (isOverwrite && before.isDirectory !== step.entry.isDirectory) faults.push('overwrites the other type');
        if (
          isOverwrite &&
          !before.isDirectory &&
          before.hardLinkId.length > 0 &&
          !Buffer.from(before.hardLinkId).equals(step.entry.hardLinkId)
        )
          faults.push("overwrites the data of a link's other names");
        if (isOverwrite || !isHollow(before)) free(before, PATH);
        tree.set(PATH, step.entry);
      }
    }
  }
  return { tree, taken, faults, isRefused: false };
}

const CASES = [...combinations()].map((each) => ({ ...each, ...play(each) }));
type Case = (typeof CASES)[number];
const removes = ({ taken }: Case, path: string) =>
  taken.findIndex((step) => step.kind === 'remove' && step.found.path === path);

/** Fails if no case is of that kind, so that no rule holds for want of cases. */
function expectOfEach(isOfKind: (each: Case) => unknown, holds: (each: Case) => unknown): void {
  const cases = CASES.filter(isOfKind);
  expect(cases.length).toBeGreaterThan(0);
  expect(
    cases
      .filter((each) => !holds(each))
      .map(({ name }) => name)
      .slice(0, 5),
  ).toEqual([]);
}

describe(`in each of ${CASES.length} combinations`, () => {
  test('no step harms data or an entry that it should not touch', () => {
    expect(CASES.flatMap(({ name, faults }) => faults.map((fault) => `${name}: ${fault}`)).slice(0, 5)).toEqual([]);
  });

  test('a wanted entry is written, unless the target has a later change or a linked folder there', () => {
    const isWanted = ({ wanted, twist }: Case) => wanted.kind === 'entry' && twist !== 'target is newer';
    expectOfEach(
      (each) => isWanted(each) && !each.isRefused,
      ({ tree, wanted }) => tree.get(PATH) === wanted.entry,
    );
    expectOfEach(
      ({ isRefused }) => isRefused,
      ({ present, wanted }) => present.hardLinkId.length > 0 && present.isDirectory && wanted.entry.isDirectory,
    );
  });

  test('without evidence, or against a later change, the path stays as it is', () => {
    const isPassive = ({ wanted, twist }: Case) =>
      ['unchanged', 'superseded'].includes(wanted.kind) || twist === 'target is newer';
    expectOfEach(isPassive, ({ tree, present }) => tree.get(PATH) === present);
  });

  test('evidence removes the path, but for the entries that it is not about', () => {
    const isSpared = ({ wanted: { evidence }, present, twist }) =>
      (twist === 'keeps deleted' && evidence.by === 'event' && evidence.how !== 'renamed') ||
      (twist === 'folder follow-up' && evidence.by === 'event' && !present.isDirectory) ||
      (evidence.ifStill && !present.isDirectory && present.chunks[0]?.fileId !== 'new1');
    const hasEvidence = ({ wanted, present, twist }: Case) =>
      wanted.kind === 'absent' && present && twist !== 'target is newer';
    expectOfEach(
      (each) => hasEvidence(each) && isSpared(each),
      ({ tree, present }) => tree.get(PATH) === present,
    );
    expectOfEach(
      (each) => hasEvidence(each) && !isSpared(each),
      ({ tree }) => tree.get(PATH) === undefined,
    );
  });

  test('the old path ends up empty, unless the write is refused', () => {
    expectOfEach(
      ({ old, isRefused }) => old && !isRefused,
      ({ tree }) => tree.get(OLD_PATH) === undefined,
    );
    expectOfEach(
      ({ old, isRefused }) => old && isRefused,
      ({ tree, old }) => tree.get(OLD_PATH) === old,
    );
  });

  test('the old name goes before the write only if the new one has its data', () => {
    const goesFirst = (each: Case) =>
      removes(each, OLD_PATH) >= 0 && removes(each, OLD_PATH) < each.taken.findIndex(({ kind }) => kind === 'write');
    expectOfEach(goesFirst, ({ old, present }) => old.chunks[0].fileId === present.chunks[0].fileId);
  });

  test('only a version of the wanted file is moved, and its data does not travel again', () => {
    const isMoved = ({ taken }: Case) => taken.some(({ kind }) => kind === 'move');
    expectOfEach(isMoved, ({ name }) => !/from (other|folder|linked folder|remote)|^(folder|remote)/.test(name));
    expectOfEach(
      ({ name }) =>
        /^(file over (nothing|other file), from (copy|older .*)|inline over nothing, from same inline); none/.test(
          name,
        ),
      isMoved,
    );
  });
});

test('a file of the same second whose chunks tell nothing is moved only if it may have the same bytes', () => {
  const manifest = (fileId: string) => ({ ...chunk(fileId), isChunkManifest: true });
  const file = (data: FileChunk, fileSize: number, md5 = '') =>
    entryOf({ chunks: [data], attributes: attributes({ crtimeNs: 0, fileSize, md5: Buffer.from(md5) }) });
  const isMoved = (entry: Entry, old: Entry) => {
    const seen = { atPath: undefined, atOldPath: foundAt(OLD_PATH, old) };
    const steps = decide(refresh(PATH, { movedFrom: OLD_PATH }), { kind: 'entry', entry }, seen, policyOf({}));
    return (steps as Step[])[0].kind === 'move';
  };
  for (const [wanted, stored] of [
    [manifest('s1'), chunk('t1', '1,0a')],
    [chunk('s1'), chunk('t1', 'sse:0')],
  ]) {
    expect(isMoved(file(wanted, 5, 'a'), file(stored, 5))).toBe(true);
    expect(isMoved(file(wanted, 5), file(stored, 6))).toBe(false);
    expect(isMoved(file(wanted, 5, 'a'), file(stored, 5, 'b'))).toBe(false);
  }
  expect(isMoved(file(manifest('s1'), 6), file(manifest('t1'), 5)), 'a large file that has grown').toBe(true);
});

describe('where the store takes two names for one', () => {
  const { copy, 'other file': other, folder } = targetEntries('old');
  const stepsFor = (collision: Entry, old?: Entry, oldPath = OLD_PATH, wanted = WANTED.file) => {
    const seen = { atPath: undefined, atOldPath: foundAt(oldPath, old), collision };
    const steps = decide(refresh(PATH, { movedFrom: old && oldPath }), wanted, seen, policyOf({}));
    return typeof steps === 'string' ? steps : steps.map(({ kind }) => kind);
  };

  test("only the file's own old name makes way, once the path is known to take writes", () => {
    expect(stepsFor(copy, copy)).toEqual(['require writable', 'remove', 'write']);
    const others = [stepsFor(copy), stepsFor(other, copy), stepsFor(copy, copy, '/e/old'), stepsFor(folder, folder)];
    expect(others).toEqual(Array(4).fill('name collision'));
  });

  test("a removal leaves the other name's entry", () => {
    expect(stepsFor(copy, undefined, OLD_PATH, WANTED.deleted)).toEqual([]);
  });
});

test.for([
  ['the same creation time', 'copy', 'file', 0, 'put'],
  ['another creation time', 'older copy', 'file', 0, 'put, set creation time'],
  ['another creation time, to become a link', 'older copy', 'link', 0, 'put'],
  ['another creation time, to become a link with a TTL', 'older copy', 'link', 60, 'make way, put'],
] as const)('a file with %s is overwritten by the right plan', ([, present, wanted, ttlSeconds, plan]) => {
  expect(decideWrite(SOURCE_ENTRIES[wanted], targetEntries('new')[present], false, ttlSeconds)).toBe(plan);
});
