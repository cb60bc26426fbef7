// Moves one chunk's stored bytes from the source to the target, and checks them on the way.
import type { ChunkPlace } from '../../compare/chunk-copies.js';
import { blobOf } from '../../encryption/pieces.js';
import type { Maker, WantedChunk } from '../../encryption/recipe.js';
import {
  BadBlobError,
  type Blob,
  checkIntegrity,
  checksumsAgree,
  computeChecksum,
  sealBlob,
} from '../../seaweed/chunks/blob.js';
import { ChunkRead } from '../../seaweed/chunks/chunk-read.js';
import { ChunkUnavailableError } from '../../seaweed/chunks/chunk-reader.js';
import { fileIdOf } from '../../seaweed/chunks/file-id.js';
import { LateTokenError } from '../../seaweed/chunks/late-token.js';
import { Bandwidth } from '../../support/bandwidth.js';
import { ByteBudget, defaultBufferBytes } from '../../support/byte-budget.js';
import { KiB, MiB } from '../../support/bytes.js';
import { messageOf, ServerError, UnresolvedError } from '../../support/errors.js';
import type { Transfer } from '../../support/progress.js';
import { Attempts, type Retrier } from '../../support/retry.js';
import type { WriteContext, WriteSettings } from '../context.js';
import { type Assignment, Assignments, type Destination } from './assignments.js';
import { UploadWindow } from './upload-window.js';

export interface StoredChunk extends ChunkPlace {
  /** Set if this run uploaded the chunk. */
  readonly assignment?: Assignment;
}

export interface ChunkOrder {
  readonly chunk: WantedChunk;
  readonly destination: Destination;
  readonly seal: boolean;
  /** Files that began earlier get memory first, so that few are half done at any time. */
  readonly rank: number;
  readonly transfer: Transfer;
}

export interface Copier {
  copy(order: ChunkOrder): Promise<StoredChunk>;
  /** Frees an upload that no entry names. */
  discard(assignment: Assignment): void;
}

const SMALL_CHUNK_BYTES = 256 * KiB;

export class ChunkCopier implements Copier {
  readonly assignments: Assignments;
  readonly #budget: ByteBudget;
  readonly #bandwidth: Bandwidth | undefined;
  readonly #window = new UploadWindow();
  readonly #discards = new Set<Promise<unknown>>();

  constructor(
    private readonly context: Pick<
      WriteContext,
      'sourceChunks' | 'target' | 'rules' | 'roundTripMs' | 'reporter' | 'progress'
    >,
    options: WriteSettings,
    private readonly retrier: Retrier,
    /** Fires when even a file that has begun must not go on. */
    private readonly halt: AbortSignal,
  ) {
    this.assignments = new Assignments(context.target, context.rules, options, retrier);
    this.#budget = new ByteBudget(options.maxBufferBytes ?? defaultBufferBytes(context.roundTripMs));
    this.#bandwidth = options.bytesPerSecond ? new Bandwidth(options.bytesPerSecond) : undefined;
  }

  /**
   * Retries everything but a NoPlaceError and a ChunkUnavailableError, which needs the source's entry to be judged. The
   * chunk keeps its share of memory across a failure only if the download can be resumed.
   */
  async copy(order: ChunkOrder): Promise<StoredChunk> {
    const { transfer } = order;
    // A chunk in the fast lane is not shown as under way: it is done in moments, and the set costs the collector dear.
    this.context.progress.transfers.add(transfer);
    const { recipe } = order.chunk;
    const chunk = recipe?.input ?? order.chunk;
    const read = new ChunkRead(chunk, transfer, chunk.size >= MiB);
    const attempts = new Attempts(this.retrier, `copying ${transfer.path}`);
    for (;;) {
      this.assignments.check(order.destination);
      const admission = this.#budget.take(chunk.size, chunk.size <= SMALL_CHUNK_BYTES ? 0 : order.rank);
      if (admission) await admission;
      let failure: unknown;
      try {
        (transfer.doneBytes === 0 ? this.retrier.signal : this.halt).throwIfAborted();
        this.assignments.check(order.destination);
        if (this.#bandwidth) await this.#bandwidth.pay(chunk.size, this.retrier.signal);
        transfer.chunk = fileIdOf(chunk);
        const make = recipe && (await recipe.prepare());
        if (recipe && !recipe.input) return await this.#store(order, blobOf([]), attempts, make);
        const store = (blob: Blob): Promise<StoredChunk> => this.#store(order, blob, attempts, make);
        for (let furthest = 0; ; furthest = Math.max(furthest, read.length)) {
          try {
            const stored = await this.context.sourceChunks.read(read, store);
            read.release();
            return stored;
          } catch (error) {
            if (error instanceof ChunkUnavailableError || read.length === 0) throw error;
            if (read.length > furthest) attempts.madeHeadway();
            await this.#failed(order, attempts, error);
          }
        }
      } catch (error) {
        failure = error;
      } finally {
        this.#budget.giveBack(chunk.size);
      }
      read.restart();
      if (failure instanceof ChunkUnavailableError) throw failure;
      await this.#failed(order, attempts, failure);
    }
  }

  discard({ uploadId, server, filer, token }: Assignment): void {
    const { target, reporter } = this.context;
    const request = { fileId: uploadId, server, filer, assignedToken: token };
    const deletion = target.transport
      .deleteChunk(request)
      .catch((error: unknown) => reporter.debug(`unused chunk ${uploadId} stays on the target: ${messageOf(error)}`))
      .finally(() => this.#discards.delete(deletion));
    this.#discards.add(deletion);
  }

  async finishDiscards(): Promise<void> {
    while (this.#discards.size > 0) await Promise.all(this.#discards);
  }

  async #store(order: ChunkOrder, fetched: Blob, attempts: Attempts, make: Maker | undefined): Promise<StoredChunk> {
    const { chunk, destination } = order;
    const made = make && (await make(fetched));
    const blob = made?.blob ?? fetched;
    const mustSeal = order.seal && (made ?? chunk).cipherKey.length === 0;
    // Sealing changes the bytes, so the target's checksum cannot confirm the source's, as it otherwise does.
    if (!made && mustSeal) checkIntegrity(blob);
    const sealed = mustSeal ? sealBlob(blob) : undefined;
    const sent = sealed ? { ...blob, pieces: sealed.pieces, gzipped: false, checksum: '' } : blob;
    for (;;) {
      let assignment: Assignment | undefined;
      const entering = this.#window.enter(blob.length);
      const turn = entering instanceof Promise ? await entering : entering;
      try {
        this.halt.throwIfAborted();
        const isFresh = turn.isAlone || (this.#window.isNarrowed && blob.length > SMALL_CHUNK_BYTES);
        const taken = this.assignments.take(destination, blob.length, isFresh);
        assignment = taken instanceof Promise ? await taken : taken;
        checkStored(await this.#upload(assignment, sent), sent, assignment);
        this.#window.leave(turn, 'stored');
        const { cipherKey, isCompressed } = sealed
          ? { cipherKey: sealed.key, isCompressed: blob.gzipped }
          : (made ?? chunk);
        return { fileId: assignment.fileId, cipherKey, isCompressed, sseMetadata: made?.sseMetadata, assignment };
      } catch (error) {
        const isTooSlow = this.#window.leave(turn, error instanceof LateTokenError ? 'late' : 'failed');
        await this.#failed(order, attempts, assignment ? this.#abandon(assignment, error, isTooSlow) : error);
      }
    }
  }

  #upload(assignment: Assignment, { pieces, gzipped }: Blob): Promise<string> {
    const { uploadId: fileId, server, filer, token: assignedToken, fsync, provenAtMs } = assignment;
    const { transport } = this.context.target;
    return transport.upload({ fileId, server, filer, pieces, gzipped, md5: '', fsync, assignedToken, provenAtMs });
  }

  /** Cleans up after a failed upload, and gives the error to go on with. */
  #abandon(assignment: Assignment, error: unknown, isTooSlow: boolean): unknown {
    // A failed upload may have been stored all the same.
    this.discard(assignment);
    if (!(error instanceof ServerError)) return error;
    this.assignments.dropRelatedIds(assignment);
    if (isTooSlow) {
      const advice = "give weedsync the target's jwt.signing.key, or raise its expires_after_seconds";
      return new UnresolvedError(
        'refused',
        `one chunk takes longer than its token lasts: ${advice} (${error.message})`,
      );
    }
    const isTooLarge = error.fault === 'too large' || error.message.includes('over the limited');
    return isTooLarge ? new UnresolvedError('refused', error.message) : error;
  }

  #failed({ chunk, transfer }: ChunkOrder, attempts: Attempts, error: unknown): Promise<void> {
    Object.assign(transfer, { chunk: fileIdOf(chunk), attempt: attempts.count + 2, lastError: messageOf(error) });
    return attempts.failed(error);
  }
}

function checkStored(stored: string, { pieces, checksum }: Blob, { server }: Assignment): void {
  if (stored !== '' && stored === checksum) return;
  const actual = computeChecksum(pieces);
  if (checksum !== '' && !checksumsAgree(checksum, actual)) throw new BadBlobError('its checksum is wrong');
  if (stored === '')
    throw new ServerError('failed', "the target's answer to an upload has no checksum: a proxy must pass on its ETag");
  if (stored !== actual)
    throw new ServerError('failed', `target volume server ${server} stored other bytes than were sent`);
}

const DRY_RUN_KEY = Buffer.alloc(32, 1);

export const DRY_RUN_COPIER: Copier = {
  async copy({ chunk, seal }) {
    await chunk.recipe?.check?.();
    const cipherKey = seal ? DRY_RUN_KEY : chunk.cipherKey;
    return { fileId: `copy of ${fileIdOf(chunk)}`, cipherKey, isCompressed: chunk.isCompressed };
  },
  discard() {},
};
