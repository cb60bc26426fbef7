// Lists a filer's folders: through grpc-js at first, and on a connection of their own once there are many.
import type { ServiceError } from '@grpc/grpc-js';
import { KiB, MiB } from '../../support/bytes.js';
import { messageOf } from '../../support/errors.js';
import { joinPath } from '../../support/paths.js';
import { type Entry, ListEntriesRequest, ListEntriesResponse, SeaweedFiler } from '../generated/filer.js';
import type { Filer, Page } from '../transport.js';
import type { Access } from './access.js';
import { BusyLine } from './busy-line.js';
import type { GrpcChannel } from './grpc-channel.js';
import { REDIS_ERROR, RedisListing, ROOT_LIST_KEY } from './redis-listing.js';
import { listOnSession } from './session-listing.js';

const TIMEOUT_MS = 30_000;
const LARGEST_PAGE_BYTES = 4 * MiB;
/** So that hundreds of short pages can be on their way at once. */
const BYTES_AN_ENTRY = 4 * KiB;
/** A folder that needs a second page may need many. */
const LATER_PAGE_COUNTS_AS = 8;

export class EntryListings {
  /** Of their own, so that no change waits behind a walk's pages. */
  readonly #line: BusyLine;
  #storeCheck: Promise<boolean> | undefined;
  #paddingCheck: Promise<boolean> | undefined;
  #redis: RedisListing | undefined;
  #isClosed = false;

  constructor(
    private readonly channel: GrpcChannel,
    private readonly filer: Pick<Filer, 'address' | 'lookup'>,
    private readonly access: Access,
  ) {
    this.#line = new BusyLine(filer.address, access);
  }

  async list(directory: string, after: string, limit: number, isInclusive = false): Promise<Page> {
    const request = ListEntriesRequest.create({
      directory,
      startFromFileName: after,
      inclusiveStartFrom: isInclusive,
      limit,
    });
    const [page, isRedis, isPadded] = await Promise.all([
      this.#list(request),
      this.#isRedis(),
      after === '' && this.#padsNames(),
    ]);
    // MySQL compares names as if they were padded with spaces, which puts some before the empty one.
    if (isPadded) return this.list(directory, '\x01', limit, true);
    if (!page.isLast || !isRedis || this.#isClosed) return page;
    this.#redis ??= new RedisListing(this.filer.address, this.access);
    const name = await this.#redis.nextName(directory, page.entries.at(-1)?.name ?? after);
    if (!name) return { ...page, mayBeCut: name === undefined };
    const entry = await this.filer.lookup(joinPath(directory, name));
    return entry
      ? { entries: [...page.entries, entry], isLast: false }
      : this.list(directory, after, limit, isInclusive);
  }

  close(): void {
    this.#isClosed = true;
    this.#line.close();
    this.#redis?.close();
  }

  /** Whether the store finds a name when it is asked to start at that name and a space. */
  #padsNames(): Promise<boolean> {
    const firstName = async (startFromFileName: string): Promise<string | undefined> => {
      const request = ListEntriesRequest.create({
        directory: '/',
        startFromFileName,
        inclusiveStartFrom: true,
        limit: 1,
      });
      return (await this.#list(request)).entries[0]?.name;
    };
    return (this.#paddingCheck ??= firstName('')
      .then(async (name) => name !== undefined && (await firstName(`${name} `)) === name)
      .catch((error: unknown) => {
        this.#paddingCheck = undefined;
        throw error;
      }));
  }

  #isRedis(): Promise<boolean> {
    const { KvGet } = SeaweedFiler;
    return (this.#storeCheck ??= this.channel
      .call(KvGet, KvGet.request.create({ key: ROOT_LIST_KEY }), TIMEOUT_MS)
      .then(
        ({ error }) => error.includes(REDIS_ERROR),
        (error: unknown) => {
          this.#storeCheck = undefined;
          throw error;
        },
      ));
  }

  async #list(request: ListEntriesRequest): Promise<Page> {
    const mostBytes = Math.min(LARGEST_PAGE_BYTES, Math.max(256 * KiB, request.limit * BYTES_AN_ENTRY));
    const session = this.#line.session(request.startFromFileName === '' ? 1 : LATER_PAGE_COUNTS_AS);
    const page = session && (await listOnSession(session, request, mostBytes, TIMEOUT_MS));
    if (!page && session?.hasStalled) throw this.channel.failure({ fault: 'unreachable', reason: 'a listing stalled' });
    return page ?? this.#listOnChannel(request, mostBytes);
  }

  #listOnChannel(request: ListEntriesRequest, mostBytes: number): Promise<Page> {
    return new Promise((resolve, reject) => {
      const call = this.channel.read(SeaweedFiler.ListEntries, request);
      const entries: Entry[] = [];
      let pageBytes = 0;
      let settled = false;
      const settle = (outcome: () => void): void => {
        if (settled) return;
        settled = true;
        clearTimeout(idle);
        outcome();
        call.cancel();
      };
      const fail = (fault: 'unreachable' | 'failed', reason: string): void =>
        settle(() => reject(this.channel.failure({ fault, reason })));
      const idle = setTimeout(() => fail('unreachable', 'a listing stalled'), TIMEOUT_MS);
      call.on('data', (bytes: Buffer) => {
        if (settled) return;
        idle.refresh();
        try {
          const { entry } = ListEntriesResponse.decode(bytes);
          if (entry) entries.push(entry);
        } catch (error) {
          return fail('failed', `a listing cannot be decoded: ${messageOf(error)}`);
        }
        pageBytes += bytes.length;
        if (pageBytes > mostBytes && entries.length > 0) settle(() => resolve({ entries, isLast: false }));
      });
      call.on('error', (error: ServiceError) => settle(() => void this.channel.explain(error).then(reject)));
      call.on('end', () => settle(() => resolve({ entries, isLast: entries.length < request.limit })));
    });
  }
}
