// Copies small chunks as they are stored, in one attempt with no bookkeeping, and on other threads if there are any.
// The ChunkCopier takes all other chunks, and any that fails here: it retries, tries other replicas and says why.
import { fileIdOf, volumeOf } from '../../seaweed/chunks/file-id.js';
import {
  relayChunk,
  type RelayEnds,
  type RelayOrder,
  type RelayOutcome,
  type RelayRoute,
} from '../../seaweed/chunks/relay.js';
import type { ServerAddress } from '../../seaweed/endpoint.js';
import type { FileChunk } from '../../seaweed/generated/filer.js';
import { isCurrent, type PortableAccess } from '../../seaweed/network/portable-access.js';
import { KiB, MiB } from '../../support/bytes.js';
import { ThreadPool } from '../../support/threads/pool.js';
import type { WriteContext, WriteSettings } from '../context.js';
import type { Assignment, Destination } from './assignments.js';
import type { ChunkCopier, ChunkOrder, Copier, StoredChunk } from './chunk-copier.js';
import { NoPlaceError } from './shortages.js';

export interface RelaySetup {
  readonly source: PortableAccess;
  readonly target: PortableAccess;
}

const LARGEST_BYTES = 256 * KiB;
/** In addition to the ChunkCopier's memory. */
const MOST_BYTES = 16 * MiB;
/** The lane saves nothing while fewer changes run. */
const FEWEST_RUNNING = 3;
const LONGEST_CLOSURE_CHUNKS = 4096;
/** A thread takes a tenth of a second to start, and is slow until its code is compiled. */
const BACKLOG_CHUNKS = 1000;
const CHUNKS_PER_TURN = 32;

export class FastLane implements Copier {
  readonly #ends: RelayEnds;
  readonly #threads: ThreadPool<RelaySetup, RelayOrder, RelayOutcome>;
  /** False if the user limits bandwidth or memory, which only the ChunkCopier enforces. */
  readonly #isAllowed: boolean;
  /** Orders share one object, so that a message to a thread carries the route once. */
  #route: RelayRoute | undefined;
  #bytes = 0;
  #turn = 0;
  /** After a failure, the ChunkCopier must copy this many chunks before the lane opens again. */
  #closedFor = 0;
  /** Doubles with each failure, so that a lasting fault costs few wasted attempts. */
  #nextClosure = 1;

  constructor(
    private readonly context: Pick<WriteContext, 'source' | 'sourceChunks' | 'target' | 'reporter' | 'progress'>,
    options: WriteSettings,
    private readonly copier: ChunkCopier,
    /** How many changes are under way; none once the run is stopping. */
    private readonly running: () => number,
  ) {
    const ends = (this.#ends = { source: context.source.transport, target: context.target.transport });
    this.#threads = new ThreadPool({
      program: 'relay-worker.cjs',
      work: 'small files',
      threads: options.threads,
      backlog: BACKLOG_CHUNKS,
      ordersATurn: CHUNKS_PER_TURN,
      reporter: context.reporter,
      setup() {
        const [source, target] = [ends.source.portable?.(), ends.target.portable?.()];
        return source && target && { source, target };
      },
      isCurrent: ({ source, target }) =>
        isCurrent(source, ends.source.portable?.()) && isCurrent(target, ends.target.portable?.()),
    });
    this.#isAllowed = options.bytesPerSecond === undefined && options.maxBufferBytes === undefined;
  }

  copy(order: ChunkOrder): Promise<StoredChunk> {
    const { chunk, transfer } = order;
    if (chunk.recipe || order.seal || chunk.size > LARGEST_BYTES || chunk.isChunkManifest)
      return this.copier.copy(order);
    if (this.#closedFor > 0) return this.#copyWhileClosed(order);
    if (!this.#isAllowed || this.running() < FEWEST_RUNNING) return this.copier.copy(order);
    transfer.chunk = fileIdOf(chunk);
    return this.#relay(chunk, order.destination).then((stored) => {
      if (!stored) return this.copier.copy(order);
      transfer.doneBytes += chunk.size;
      return stored;
    });
  }

  /** Undefined, with nothing left on the target, if the ChunkCopier must take over. */
  async #relay(chunk: FileChunk, destination: Destination): Promise<StoredChunk | undefined> {
    if (this.#bytes + chunk.size > MOST_BYTES) return undefined;
    const { locations } = this.context.sourceChunks;
    const volumeId = volumeOf(fileIdOf(chunk));
    let assignment: Assignment | undefined;
    let outcome: RelayOutcome = 'not read';
    this.#bytes += chunk.size;
    try {
      let servers = locations.known(volumeId);
      const taken = this.copier.assignments.take(destination, chunk.size);
      if (servers && !(taken instanceof Promise)) assignment = taken;
      else [servers, assignment] = await Promise.all([servers ?? locations.find(volumeId), taken]);
      const from = servers[this.#turn++ % servers.length];
      if (from !== undefined) outcome = (await this.#send(chunk, from, assignment)) ?? 'not stored';
    } catch (error) {
      if (error instanceof NoPlaceError) throw error;
    } finally {
      this.#bytes -= chunk.size;
    }
    if (!assignment || outcome !== 'stored') return this.#noteFailure(assignment, outcome);
    this.#nextClosure = Math.max(1, this.#nextClosure - 1 / 16);
    return { fileId: assignment.fileId, cipherKey: chunk.cipherKey, isCompressed: chunk.isCompressed, assignment };
  }

  discard(assignment: Assignment): void {
    this.copier.discard(assignment);
  }

  close(): void {
    this.#threads.close();
  }

  async #copyWhileClosed(order: ChunkOrder): Promise<StoredChunk> {
    const stored = await this.copier.copy(order);
    this.#closedFor--;
    return stored;
  }

  #noteFailure(assignment: Assignment | undefined, outcome: RelayOutcome): undefined {
    if (outcome !== 'not read') this.context.progress.retries++;
    if (assignment && outcome === 'not stored') {
      this.copier.discard(assignment);
      this.copier.assignments.dropRelatedIds(assignment);
    }
    if (this.#closedFor > 0) return;
    this.#closedFor = Math.floor(this.#nextClosure);
    this.#nextClosure = Math.min(LONGEST_CLOSURE_CHUNKS, this.#nextClosure * 2);
  }

  #send(chunk: FileChunk, from: string, assignment: Assignment): Promise<RelayOutcome | undefined> {
    const { uploadId, server: to, token, fsync, provenAtMs } = assignment;
    const { size, isCompressed } = chunk;
    const [fileId, isSealed] = [fileIdOf(chunk), chunk.cipherKey.length > 0];
    const route = this.#routeTo(assignment.filer);
    const order = { route, fileId, from, size, isSealed, isCompressed, uploadId, to, token, fsync, provenAtMs };
    return this.#threads.next()?.ask(order) ?? relayChunk(this.#ends, order);
  }

  #routeTo(targetFiler: ServerAddress): RelayRoute {
    const { source, sourceChunks } = this.context;
    const sourceFiler = source.filer.address;
    if (this.#route?.sourceFiler === sourceFiler && this.#route.targetFiler === targetFiler) return this.#route;
    return (this.#route = { sourceFiler, targetFiler, readDeleted: sourceChunks.readDeleted });
  }
}
