import { status } from '@grpc/grpc-js';
import { nameOf, parentOf } from '../../support/paths.js';
import {
  LookupDirectoryEntriesRequest,
  LookupDirectoryEntryRequest,
  SeaweedFiler,
  type Entry,
  type LookupDirectoryEntryResult,
} from '../generated/filer.js';
import type { LazyChannel } from './lazy-channel.js';
import type { GrpcChannel } from './grpc-channel.js';
import { statusOf } from './grpc-server.js';

/** Well below the server's limit, so that one answer stays small and several can be under way. */
const LARGEST_BATCH = 256;
const TIMEOUT_MS = 60_000;
/** A single lookup marks an absent entry by nothing but this text. */
const NOT_FOUND = 'no entry is found in filer store';

interface Lookup {
  readonly request: LookupDirectoryEntryRequest;
  resolve(entry: Entry | undefined | Promise<Entry | undefined>): void;
  reject(error: unknown): void;
}

/** Sends the lookups of one turn of the event loop together. Any doubtful answer is asked for again alone. */
export class EntryLookups {
  #waiting: Lookup[] = [];
  /** Assumed until the server refuses a batch as unimplemented. */
  #serverBatches = true;

  constructor(
    private readonly channel: GrpcChannel,
    private readonly lazy: LazyChannel,
  ) {}

  lookup(path: string): Promise<Entry | undefined> {
    const request = LookupDirectoryEntryRequest.create({ directory: parentOf(path), name: nameOf(path) });
    // A batch takes no empty name, so the root goes alone.
    if (!this.#serverBatches || path === '/') return this.#askAlone(request);
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ request, resolve, reject }) === 1) setImmediate(() => this.#flush());
    });
  }

  #flush(): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (let start = 0; start < waiting.length; start += LARGEST_BATCH) {
      const batch = waiting.slice(start, start + LARGEST_BATCH);
      this.#askTogether(batch).catch((error: unknown) => batch.forEach((lookup) => lookup.reject(error)));
    }
  }

  async #askTogether(batch: readonly Lookup[]): Promise<void> {
    const results = batch.length > 1 ? await this.#resultsOf(batch) : [];
    batch.forEach(({ request, resolve }, index) => {
      const result = results[index];
      if (result?.error === '' && result.found === (result.entry !== undefined)) resolve(result.entry);
      else resolve(this.#askAlone(request));
    });
  }

  /** Empty if the server refuses this batch. */
  async #resultsOf(batch: readonly Lookup[]): Promise<LookupDirectoryEntryResult[]> {
    const request = LookupDirectoryEntriesRequest.create({ requests: batch.map((lookup) => lookup.request) });
    const method = SeaweedFiler.LookupDirectoryEntries;
    try {
      const { results } = await this.lazy.nextForBatch().call(method, request, TIMEOUT_MS);
      return results.length === batch.length ? results : [];
    } catch (error) {
      const code = statusOf(error)?.code;
      if (code === status.UNIMPLEMENTED) this.#serverBatches = false;
      // One odd name, or answers too large for one message, must not fail the rest.
      else if (code !== status.INVALID_ARGUMENT && code !== status.RESOURCE_EXHAUSTED) throw error;
      return [];
    }
  }

  async #askAlone(request: LookupDirectoryEntryRequest): Promise<Entry | undefined> {
    try {
      const { entry } = await this.channel.call(SeaweedFiler.LookupDirectoryEntry, request, TIMEOUT_MS);
      if (entry) return entry;
    } catch (error) {
      if (statusOf(error)?.details.endsWith(NOT_FOUND)) return undefined;
      throw error;
    }
    throw this.channel.server.failure({ fault: 'failed', reason: 'it answered a lookup with neither entry nor error' });
  }
}
