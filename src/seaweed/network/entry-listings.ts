// Lists a filer's folders, and makes up for the stores that leave entries out.
import { KiB, MiB } from '../../support/bytes.js';
import { joinPath } from '../../support/paths.js';
import { lazily } from '../../support/waiting.js';
import { type Entry, ListEntriesRequest, SeaweedFiler } from '../generated/filer.js';
import type { Filer, Page } from '../transport.js';
import type { Access } from './access.js';
import type { LazyChannel } from './lazy-channel.js';
import { unreachable } from './connection-faults.js';
import { type GrpcChannel, streamOn } from './grpc-channel.js';
import { REDIS_ERROR, RedisListing, ROOT_LIST_KEY } from './redis-listing.js';

const TIMEOUT_MS = 30_000;
const LARGEST_PAGE_BYTES = 4 * MiB;
/** Limits a page by its entry count, so that hundreds of short pages can be in flight at once. */
const BYTES_AN_ENTRY = 4 * KiB;
/** A folder that needs a second page may need many. */
const LATER_PAGE_COUNTS_AS = 8;

export class EntryListings {
  readonly #isRedis = lazily(() => this.#testForRedis());
  readonly #padsNames = lazily(() => this.#testForPadding());
  #redis: RedisListing | undefined;
  #isClosed = false;

  constructor(
    private readonly channel: GrpcChannel,
    private readonly lazy: LazyChannel,
    private readonly filer: Pick<Filer, 'address' | 'lookup'>,
    private readonly access: Access,
  ) {}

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
    this.#redis?.close();
  }

  /** Whether the store finds a name when it is asked to start at that name and a space. */
  async #testForPadding(): Promise<boolean> {
    const firstName = async (startFromFileName: string): Promise<string | undefined> => {
      const request = ListEntriesRequest.create({
        directory: '/',
        startFromFileName,
        inclusiveStartFrom: true,
        limit: 1,
      });
      return (await this.#list(request)).entries[0]?.name;
    };
    const name = await firstName('');
    return name !== undefined && (await firstName(`${name} `)) === name;
  }

  async #testForRedis(): Promise<boolean> {
    const { KvGet } = SeaweedFiler;
    const { error } = await this.channel.call(KvGet, KvGet.request.create({ key: ROOT_LIST_KEY }), TIMEOUT_MS);
    return error.includes(REDIS_ERROR);
  }

  async #list(request: ListEntriesRequest): Promise<Page> {
    const mostBytes = Math.min(LARGEST_PAGE_BYTES, Math.max(256 * KiB, request.limit * BYTES_AN_ENTRY));
    const channel = this.lazy.next(request.startFromFileName === '' ? 1 : LATER_PAGE_COUNTS_AS);
    const { server } = channel;
    const connection = channel.ready ?? (await channel.connect());
    let stall: NodeJS.Timeout | undefined;
    return new Promise<Page>((resolve, reject) => {
      const entries: Entry[] = [];
      let [pageBytes, bytesAtLastCheck] = [0, 0];
      const call = streamOn(server, connection, SeaweedFiler.ListEntries, {
        onAnswer({ entry }, bytes) {
          if (entry) entries.push(entry);
          if ((pageBytes += bytes) <= mostBytes || entries.length === 0) return;
          call.cancel();
          resolve({ entries, isLast: false });
        },
        onEnd: (error) => (error ? reject(error) : resolve({ entries, isLast: entries.length < request.limit })),
      });
      stall = setInterval(() => {
        if (pageBytes > bytesAtLastCheck) return void (bytesAtLastCheck = pageBytes);
        connection.retire();
        call.cancel();
        reject(server.failure(unreachable('a listing stalled')));
      }, TIMEOUT_MS);
      call.end(ListEntriesRequest.encode(request));
    }).finally(() => clearInterval(stall));
  }
}
