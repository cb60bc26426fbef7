import { Entry, type FileChunk, FuseAttributes } from '../../../src/seaweed/generated/filer.js';
import type { ModelFiler } from './filer.js';
import { bucketOf, mutate } from './mutations.js';
import { creation, deletion, renaming, update } from './requests.js';
import { linkOf } from './store.js';

/** A user of the model who needs no network. Changes give the filer's error text, or ''. */
export class ModelClient {
  constructor(readonly filer: ModelFiler) {}

  put = (path: string, entry: Entry) => mutate(this.filer, creation(path, entry));
  update = (path: string, entry: Entry) => mutate(this.filer, update(path, entry));
  remove = (path: string) => mutate(this.filer, deletion(path, { isRecursive: true }));
  rename = (from: string, to: string) => mutate(this.filer, renaming(from, to));

  chunk(path: string, bytes: Buffer, fields: Partial<FileChunk> = {}): FileChunk {
    const { cluster } = this.filer;
    return cluster.volumes.write(bucketOf(path), bytes, { modifiedTsNs: cluster.nowNs(), ...fields });
  }

  write(path: string, text: string): string {
    const attributes = FuseAttributes.create({ fileMode: 0o644, mtime: 1 });
    return this.put(path, Entry.create({ attributes, chunks: [this.chunk(path, Buffer.from(text))] }));
  }

  /** As `weed mount` does it: the old name is updated, then the new one made. */
  link(from: string, to: string, newId: Buffer): string {
    const entry = this.filer.store.find(from)!;
    const linked = linkOf(entry)
      ? { ...entry, hardLinkCounter: entry.hardLinkCounter + 1 }
      : { ...entry, hardLinkId: Buffer.concat([newId, Buffer.of(1)]), hardLinkCounter: 2 };
    return this.update(from, linked) || this.put(to, linked);
  }
}
