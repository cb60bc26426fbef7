// Finds where the bytes of a kept version are now: in its own file, in a later version, or in the live file.
import { type ChunkReader, ChunkUnavailableError } from '../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../seaweed/chunks/file-id.js';
import { flatten } from '../seaweed/chunks/manifests.js';
import { isLinked } from '../seaweed/entry.js';
import { type Entry, type FileChunk, SSEType } from '../seaweed/generated/filer.js';
import { toHex } from '../support/bytes.js';
import { UnresolvedError } from '../support/errors.js';
import type { Archive } from './archive.js';
import { identitiesOf, type KeptVersion, ownChunksOf } from './kept-version.js';

/** Where to search next: a path, or the id of a hard link. */
type Lead = string | Uint8Array;

/** The entry of the version that was kept from `path`, with chunks that can be read. */
export async function withData(archive: Archive, reader: ChunkReader, path: string, kept: KeptVersion): Promise<Entry> {
  for (const wantsFresh of [false, true]) {
    const search = new Search(archive, reader, kept, wantsFresh);
    await search.run(path);
    if (search.isDone) return { ...kept.entry, chunks: search.chunks };
  }
  throw new UnresolvedError('lost', 'some of its data is neither in the backup folder nor in the copy any more');
}

class Search {
  readonly chunks: FileChunk[];
  /** For each identity of a wanted chunk, its indexes in `chunks`. */
  readonly #wanted = new Map<string, number[]>();
  readonly #missing = new Set<number>();
  readonly #leads = new Map<string, Lead>();

  constructor(
    private readonly archive: Archive,
    private readonly reader: ChunkReader,
    private readonly kept: KeptVersion,
    private readonly wantsFresh: boolean,
  ) {
    this.chunks = [...kept.entry.chunks];
    for (const [index, chunk] of this.chunks.entries()) {
      this.#missing.add(index);
      for (const id of identitiesOf(chunk)) this.#wanted.set(id, [...(this.#wanted.get(id) ?? []), index]);
    }
  }

  get isDone(): boolean {
    return this.#missing.size === 0;
  }

  async run(path: string): Promise<void> {
    const { archive, wantsFresh } = this;
    await this.#searchVersion(this.kept);
    this.#leads.set(path, path);
    for (const lead of this.#leads.values()) {
      if (this.isDone) return;
      const isPath = typeof lead === 'string';
      const live = await (isPath ? archive.lookup(lead) : archive.liveLink(lead));
      // Dropping a bucket frees a link's data and leaves its record, so there the kept versions come first.
      if (isPath) await this.#searchLive(live);
      if (this.isDone) return;
      const versions = isPath ? archive.versionsAt(lead, wantsFresh) : archive.versionsOfLink(lead, wantsFresh);
      for (const version of await versions) if (!this.isDone) await this.#searchVersion(version);
      if (!isPath) await this.#searchLive(live);
    }
  }

  async #searchLive(live: Entry | undefined): Promise<void> {
    if (!live) return;
    this.#follow(live);
    for (const chunk of await this.#flatChunksOf(live)) this.#note(chunk, chunk);
  }

  async #searchVersion({ entry, stored, movedTo }: KeptVersion): Promise<void> {
    if (movedTo !== undefined) this.#leads.set(movedTo, movedTo);
    this.#follow(entry);
    for (const [original, copy] of ownChunksOf(entry, await this.#flatChunksOf(stored))) this.#note(original, copy);
  }

  #follow(entry: Entry): void {
    if (isLinked(entry)) this.#leads.set(toHex(entry.hardLinkId), entry.hardLinkId);
  }

  #note(original: FileChunk, copy: FileChunk): void {
    const { cipherKey, isCompressed } = copy;
    for (const index of identitiesOf(original).flatMap((id) => this.#wanted.get(id) ?? [])) {
      if (!this.#missing.delete(index)) continue;
      const chunk = this.chunks[index] as FileChunk;
      // `rekey` re-wraps only the chunks that an entry lists.
      const { sseMetadata } = chunk.sseType === SSEType.SSE_S3 && copy.sseType === chunk.sseType ? copy : chunk;
      this.chunks[index] = { ...chunk, fileId: fileIdOf(copy), fid: undefined, cipherKey, isCompressed, sseMetadata };
    }
  }

  #flatChunksOf(entry: Entry): Promise<FileChunk[]> {
    const { retrier } = this.archive;
    return retrier.run(`reading the manifests of ${entry.name}`, async () => {
      try {
        return (await flatten(entry, this.reader)).chunks;
      } catch (error) {
        if (error instanceof ChunkUnavailableError && error.isFinal(retrier.patienceMs)) return [];
        throw error;
      }
    });
  }
}
