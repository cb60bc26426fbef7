import { isDeepStrictEqual } from 'node:util';
import { copyFinder, placedAt } from '../../compare/chunk-copies.js';
import type { WantedChunk } from '../../encryption/recipe.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import type { Entry, FileChunk } from '../../seaweed/generated/filer.js';
import type { Progress, Transfer } from '../../support/progress.js';
import { settleAll } from '../../support/waiting.js';
import type { Destination } from './assignments.js';
import type { Copier, StoredChunk } from './chunk-copier.js';

/** A copy of a source's chunk that no entry names yet. */
export interface Upload {
  readonly chunk: WantedChunk;
  stored: StoredChunk;
  readonly destination: Destination;
  /** When the target was last known to have it, by `performance.now()`. */
  seenAt: number;
  /** A batch in the journal names it. */
  isJournalled: boolean;
  /** Set once the journal may know of it: the lease's term then, or -1 if that was not certain. */
  term: number | undefined;
}

/** See `StagedChunks`. */
export interface ChunkLedger {
  reuse(chunk: WantedChunk, destination: Destination, seal: boolean): Upload | undefined;
  add(upload: Upload, isUrgent: boolean): void;
  has(upload: Upload): boolean;
  strike(upload: Upload): boolean;
  flush(): Promise<void>;
  isStillThere(upload: Upload): Promise<boolean>;
  isOurs(upload: Upload): boolean;
  free(upload: Upload): void;
}

export interface FileCopyOptions {
  readonly copier: Copier;
  readonly progress: Progress;
  readonly chunkConcurrency: number;
  /** Unset where no later run goes on with the work. */
  readonly staged?: ChunkLedger | undefined;
}

let filesBegun = 0;
const BACKGROUND_RANK = 2 ** 48;
/** An older upload is looked for before an entry names it. By default, `volume.fsck` spares those of five minutes. */
const TRUSTED_MS = 60_000;

/** The uploads of one change. A retry reuses them, and in the end they are freed unless an entry may list them. */
export class FileCopy {
  /** How many bytes were uploaded. */
  bytes = 0;
  /** Set while the change is staged, when a write of its entry reaches no filer. */
  isStaging = false;
  /** By the id of the source's chunk. */
  readonly #uploads = new Map<string, Upload>();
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
    if (this.#ttlSeconds !== destination.ttlSeconds) this.#dropUploads(false);
    this.#ttlSeconds = destination.ttlSeconds;
    const [only] = wanted;
    if (!only || wanted.length > 1 || reusable.length > 0) return this.#placeAll(wanted, reusable, destination, seal);
    // The usual case, without the bookkeeping.
    const upload = this.#uploadOf(only, destination, seal);
    if (upload)
      return this.#isInDoubt(upload)
        ? this.#placeAll(wanted, [], destination, seal)
        : Promise.resolve([placedAt(only, upload.stored)]);
    const order = { chunk: only, destination, seal, rank: this.#nextRank(), transfer: this.#begin(only.size) };
    return this.options.copier.copy(order).then((stored) => {
      this.#noteUpload(only, stored, destination, false);
      return [placedAt(only, stored)];
    });
  }

  /** Whether each of these chunks of the target is an upload of this copy. */
  hasUploadedAll(chunks: readonly FileChunk[]): boolean {
    if (chunks.length === 0 || chunks.length > this.#uploads.size) return false;
    const ids = new Set(Array.from(this.#uploads.values(), ({ stored }) => stored.fileId));
    return chunks.every(({ fileId }) => ids.has(fileId));
  }

  /** The next writing of the journal names the uploads in a batch, and no longer as staged. */
  handToJournal(): void {
    for (const upload of this.#uploads.values()) {
      this.options.staged?.strike(upload);
      upload.isJournalled = true;
    }
  }

  /** Comes before any write that may name the uploads, so that no later run frees them. */
  claim(): Promise<void> | undefined {
    const { staged } = this.options;
    if (!staged || this.isStaging) return undefined;
    let wasListed = false;
    for (const upload of this.#uploads.values()) wasListed = staged.strike(upload) || wasListed;
    return wasListed ? staged.flush() : undefined;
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
    if (this.isStaging) return writing;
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
    for (const [sourceId, { stored }] of this.#uploads) if (named.has(stored.fileId)) this.#uploads.delete(sourceId);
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

  /** A change that `isCutShort` leaves to the next run the uploads that the journal knows of. */
  close(isCutShort = false): void {
    this.hideTransfer();
    this.#dropUploads(isCutShort);
  }

  #dropUploads(isCutShort: boolean): void {
    if (this.#uploads.size === 0) return;
    const { copier, staged } = this.options;
    for (const upload of this.#commitInDoubt ? [] : this.#uploads.values()) {
      if (isCutShort && (upload.isJournalled || staged?.has(upload))) continue;
      staged?.strike(upload);
      if (staged?.isOurs(upload) === false) continue;
      if (upload.stored.assignment) copier.discard(upload.stored.assignment);
      else staged?.free(upload);
    }
    this.#uploads.clear();
  }

  async #placeAll(
    wanted: readonly FileChunk[],
    reusable: readonly FileChunk[],
    destination: Destination,
    seal: boolean,
  ): Promise<FileChunk[]> {
    const findReusable = copyFinder(reusable);
    const needed = [
      ...new Map(wanted.filter((chunk) => !findReusable(chunk)).map((chunk) => [fileIdOf(chunk), chunk])).values(),
    ];
    const copyMissing = async (): Promise<void> => {
      const missing = needed.filter((chunk) => !this.#uploadOf(chunk, destination, seal));
      if (missing.length > 0) await this.#copyAll(missing, destination, seal);
    };
    await copyMissing();
    // Only now, or a run that is soon stopped would spend its time on looking.
    const doubtful = [...this.#uploads.values()].filter((upload) => this.#isInDoubt(upload));
    if (doubtful.length > 0) await settleAll(doubtful.map((upload) => this.#check(upload))).then(copyMissing);
    const placeOf = (chunk: FileChunk): StoredChunk =>
      findReusable(chunk) ?? (this.#uploads.get(fileIdOf(chunk)) as Upload).stored;
    return wanted.map((chunk) => placedAt(chunk, placeOf(chunk)));
  }

  #uploadOf(chunk: FileChunk, destination: Destination, seal: boolean): Upload | undefined {
    const id = fileIdOf(chunk);
    const upload = this.#uploads.get(id) ?? this.options.staged?.reuse(chunk, destination, seal);
    if (upload) this.#uploads.set(id, upload);
    return upload;
  }

  #isInDoubt({ seenAt }: Upload): boolean {
    return this.options.staged !== undefined && performance.now() - seenAt > TRUSTED_MS;
  }

  async #check(upload: Upload): Promise<void> {
    const staged = this.options.staged as ChunkLedger;
    if (await staged.isStillThere(upload)) return void (upload.seenAt = performance.now());
    this.#uploads.delete(fileIdOf(upload.chunk));
    staged.strike(upload);
  }

  #nextRank(): number {
    return ++filesBegun + (this.isBackground ? BACKGROUND_RANK : 0);
  }

  #begin(totalBytes: number): Transfer {
    this.#transfer ??= { path: this.sourcePath, totalBytes, doneBytes: 0, chunk: '', attempt: 1, lastError: undefined };
    return this.#transfer;
  }

  #noteUpload(chunk: FileChunk, stored: StoredChunk, destination: Destination, isOneOfMany: boolean): void {
    const upload = { chunk, stored, destination, seenAt: performance.now(), isJournalled: false, term: undefined };
    this.#uploads.set(fileIdOf(chunk), upload);
    // Otherwise its entry follows at once.
    if (this.isStaging || isOneOfMany) this.options.staged?.add(upload, isOneOfMany);
    this.bytes += chunk.size;
    this.options.progress.bytesCopied += chunk.size;
  }

  async #copyAll(chunks: FileChunk[], destination: Destination, seal: boolean): Promise<void> {
    const { copier, progress, chunkConcurrency } = this.options;
    const transfer = this.#begin(chunks.reduce((sum, chunk) => sum + chunk.size, 0));
    progress.transfers.add(transfer);
    const rank = this.#nextRank();
    let next = 0;
    let underWay = chunks.length;
    const work = async (): Promise<void> => {
      try {
        for (let chunk = chunks[next++]; chunk; chunk = chunks[next++]) {
          const stored = await copier.copy({ chunk, destination, seal, rank, transfer });
          this.#noteUpload(chunk, stored, destination, --underWay > 0);
        }
      } finally {
        next = chunks.length;
      }
    };
    await settleAll(Array.from({ length: Math.min(chunkConcurrency, chunks.length) }, work));
  }
}
