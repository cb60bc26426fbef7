// Hard links, made with the requests that `weed mount` sends.
import { expect } from 'vitest';
import { seededBytes, type Tree } from '../../support/index.js';

export async function link(tree: Tree, existing: string, name: string): Promise<void> {
  await tree.update(existing, (entry) => {
    if (entry.hardLinkId.length === 0) {
      entry.hardLinkId = Buffer.concat([seededBytes(16, entry.chunks[0].fileId), Buffer.of(1)]);
      entry.hardLinkCounter = 1;
    }
    entry.hardLinkCounter++;
  });
  await tree.create(name, await tree.lookup(existing));
}

/** Replaces the data and keeps the link, which an upload over HTTP would not. */
export async function writeThrough(tree: Tree, name: string, bytes: Buffer): Promise<void> {
  const chunk = await tree.uploadChunk(bytes);
  await tree.update(name, (entry) => {
    entry.chunks = [chunk];
    Object.assign(entry.attributes, { fileSize: bytes.length, md5: Buffer.alloc(0) });
  });
}

/** These are all the names of one file. A counter that is too low loses data at a later delete; one too high leaks it. */
export async function expectLinked(tree: Tree, names: string[]): Promise<void> {
  const entries = await Promise.all(names.map((name) => tree.stat(name)));
  const { HardLinkId, chunks } = entries[0];
  expect(HardLinkId).toBeTruthy();
  expect(entries).toMatchObject(names.map(() => ({ HardLinkId, HardLinkCounter: names.length, chunks })));
}
