import { isDeepStrictEqual } from 'node:util';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import type { Progress, Transfer } from '../../support/progress.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import { settleAll } from '../../support/waiting.js';
import type { Destination } from './assignments.js';
import type { Copier, StoredChunk } from './chunk-copier.js';
import { copyFinder, placedAt } from '../../compare/chunk-copies.js';

export interface FileCopyOptions {
  readonly copier: Copier;
  readonly progress: Progress;
  readonly chunkConcurrency: number;
}

let filesBegun = 0;
const BACKGROUND_RANK = 2 ** 48;

/** The uploads of one change. A retry reuses them, and in the end they are freed unless an entry may list them. */
export class FileCopy {
  /** How many bytes were uploaded. */
  bytes = 0;
  /** By the id of the source's chunk. */
  readonly #uploads = new Map<string, StoredChunk>();
  #transfer: Transfer | undefined;
  #ttlSeconds = 0;
  /** Set by a commit whose outcome is unknown. */
  #commitInDoubt: { readonly previous: Entry | undefined } | undefined;

  constructor(
    private readonly sourcePath: string,
    private readonly options: FileCopyOptions,
    /** A background copy gets memory only when no other file wants it. */
    private readonly isBackground = false,
  ) {}

  /** The target's chunk list for `wanted`. What `reusable` lacks is copied. */
  place(
    wanted: readonly FileChunk[],
    reusable: readonly FileChunk[],
    destination: Destination,
    seal: boolean,
  ): Promise<FileChunk[]> {
    // An earlier attempt's uploads must not expire under an entry that outlives them.
    if (this.#ttlSeconds !== destination.ttlSeconds) this.#dropUploads();
    this.#ttlSeconds = destination.ttlSeconds;
    const [only] = wanted;
    // The usual case, without the bookkeeping.
    if (only && wanted.length === 1 && reusable.length === 0 && this.#uploads.size === 0) {
      const order = { chunk: only, destination, seal, rank: this.#nextRank(), transfer: this.#begin(only.size) };
      return this.options.copier.copy(order).then((stored) => [placedAt(only, this.#noteUpload(only, stored))]);
    }
    const findReusable = copyFinder(reusable);
    const find = (chunk: FileChunk): StoredChunk | undefined =>
      findReusable(chunk) ?? this.#uploads.get(fileIdOf(chunk));
    const missing = new Map<string, FileChunk>();
    for (const chunk of wanted) if (!find(chunk)) missing.set(fileIdOf(chunk), chunk);
    const copying = missing.size > 0 ? this.#copyAll([...missing.values()], destination, seal) : Promise.resolve();
    return copying.then(() => wanted.map((chunk) => placedAt(chunk, find(chunk) as StoredChunk)));
  }

  /**
   * Awaits the write of an entry with these chunks in the place of `previous`. A failed write may have been stored all
   * the same, so the uploads are freed later only if `isRefusal` says that it was not.
   */
  async commit(
    writing: Promise<void>,
    chunks: readonly FileChunk[],
    previous: Entry | undefined,
    isRefusal: (error: unknown) => boolean | Promise<boolean>,
  ): Promise<void> {
    const wasInDoubt = this.#commitInDoubt !== undefined;
    this.#commitInDoubt = { previous };
    try {
      await writing;
    } catch (error) {
      if ((await isRefusal(error)) && !wasInDoubt) this.#commitInDoubt = undefined;
      throw error;
    }
    if (!wasInDoubt) this.#commitInDoubt = undefined;
    if (this.#uploads.size === 0) return;
    const named = new Set(chunks.map(fileIdOf));
    for (const [sourceId, { fileId }] of this.#uploads) if (named.has(fileId)) this.#uploads.delete(sourceId);
  }

  /** If the entry has changed since a commit in doubt, it lists the uploads or has freed them, so none is kept. */
  noteEntry(entry: Entry | undefined): void {
    if (!this.#commitInDoubt || isDeepStrictEqual(this.#commitInDoubt.previous, entry)) return;
    this.#uploads.clear();
    this.#commitInDoubt = undefined;
  }

  noteFailure(attempt: number, lastError: string): void {
    if (this.#transfer) Object.assign(this.#transfer, { attempt, lastError });
  }

  hideTransfer(): void {
    if (this.#transfer) this.options.progress.transfers.delete(this.#transfer);
  }

  close(): void {
    this.hideTransfer();
    this.#dropUploads();
  }

  #dropUploads(): void {
    if (this.#uploads.size === 0) return;
    if (!this.#commitInDoubt)
      for (const { assignment } of this.#uploads.values()) if (assignment) this.options.copier.discard(assignment);
    this.#uploads.clear();
  }

  #nextRank(): number {
    return ++filesBegun + (this.isBackground ? BACKGROUND_RANK : 0);
  }

  #begin(totalBytes: number): Transfer {
    this.#transfer ??= { path: this.sourcePath, totalBytes, doneBytes: 0, chunk: '', attempt: 1, lastError: undefined };
    return this.#transfer;
  }

  #noteUpload(chunk: FileChunk, stored: StoredChunk): StoredChunk {
    this.#uploads.set(fileIdOf(chunk), stored);
    this.bytes += chunk.size;
    this.options.progress.bytesCopied += chunk.size;
    return stored;
  }

  async #copyAll(chunks: FileChunk[], destination: Destination, seal: boolean): Promise<void> {
    const transfer = this.#begin(chunks.reduce((sum, chunk) => sum + chunk.size, 0));
    this.options.progress.transfers.add(transfer);
    const rank = this.#nextRank();
    let next = 0;
    const work = async (): Promise<void> => {
      try {
        for (let chunk = chunks[next++]; chunk; chunk = chunks[next++])
          this.#noteUpload(chunk, await this.options.copier.copy({ chunk, destination, seal, rank, transfer }));
      } finally {
        next = chunks.length;
      }
    };
    await settleAll(Array.from({ length: Math.min(this.options.chunkConcurrency, chunks.length) }, work));
  }
}
