import { expect, test } from 'vitest';
import { outlineOf } from '../../../src/log/entry-outline.js';
import { sizeOf } from '../../../src/seaweed/chunks/layout.js';
import { Entry, FileChunk, FuseAttributes } from '../../../src/seaweed/generated/filer.js';
import { DELETE_MARKER, isDeleteMarker } from '../../../src/seaweed/object-versions.js';
import { Random } from '../../support/random.js';

function randomEntry(random: Random): Entry {
  const size = () => random.pick([0, 1, 127, 128, 70_000, 2 ** 31, 2 ** 45]);
  const text = () => random.pick(['', 'text/plain', 'é"\n']);
  const some = <T>(make: () => T): T[] => Array.from({ length: random.integer(0, 3) }, make);
  const attributes = FuseAttributes.create({
    fileSize: size(),
    mtime: random.pick([0, 1_800_000_000, -62_135_596_800]),
    mtimeNs: random.pick([0, 999_999_999, -1]),
    fileMode: random.pick([0, 0o644, 2 ** 31 + 0o755]),
    mime: text(),
    symlinkTarget: text(),
    md5: random.bytes(16),
    crtime: size(),
  });
  const names = ['', 'other', DELETE_MARKER, DELETE_MARKER.toLowerCase()];
  return Entry.create({
    name: text(),
    isDirectory: random.chance(0.3),
    attributes: random.chance(0.9) ? attributes : undefined,
    chunks: some(() => FileChunk.create({ offset: size(), size: size(), modifiedTsNs: 2n ** 60n, eTag: text() })),
    content: random.bytes(random.pick([0, 5, 20_000])),
    extended: new Map(some(() => [random.pick(names), Buffer.from(random.pick(['', 'true', 'false']))] as const)),
    hardLinkCounter: random.pick([0, -1]),
  });
}

test('an outline says what the decoded entry does', () => {
  for (let seed = 1; seed <= 400; seed++) {
    const entry = randomEntry(new Random(seed));
    const { mtime, mtimeNs, fileMode, mime, symlinkTarget } = entry.attributes ?? FuseAttributes.create();
    const bytes = Buffer.concat([Buffer.of(0xff), Entry.encode(entry), Buffer.of(0xff)]);

    expect(outlineOf(bytes, 1, bytes.length - 1), `seed ${seed}`).toEqual({
      isDirectory: entry.isDirectory,
      size: sizeOf(entry),
      chunks: entry.chunks.length,
      isMarker: isDeleteMarker(entry),
      hasAttributes: entry.attributes !== undefined,
      mtime,
      mtimeNs,
      fileMode,
      mime,
      symlinkTarget,
    });
  }
});
