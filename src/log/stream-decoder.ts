import { messageOf } from '../support/errors.js';
import type { Feed } from './feed.js';
import { LogFileChunkRef } from '../seaweed/generated/filer.js';
import { earlier, later, NS_PER_SECOND } from '../support/time.js';
import { detach, keyOf, type LogEvent, outlined, type ScannedMessage, scanMessage } from './event.js';
import type { LogFiles } from './files/log-files.js';
import type { LogRecord } from './files/record-decoder.js';
import { FolderFilter } from './folder-filter.js';
import type { ReadOptions } from './log-source.js';
import type { Repeats } from './old-filers/repeats.js';
import type { StoreOrder } from './races/store-order.js';

type FromReadOptions =
  'untilNs' | 'presentNs' | 'keepsOldEntries' | 'keepsOutlines' | 'wants' | 'skipsFolders' | 'onGap';

export interface StreamDecoderOptions extends Pick<ReadOptions, FromReadOptions> {
  readonly feed: Feed;
  /** If set, items reach the feed through this. */
  readonly order: StoreOrder | undefined;
  readonly files: LogFiles;
  readonly sinceNs: bigint;
  /** Set where the filer may stream an event twice, or one from before `sinceNs`. */
  readonly repeats: Repeats | undefined;
  readonly signal: AbortSignal;
}

// With several filers in one stream, an older event can follow a newer one: by moments among live events,
// and by up to two flushes among files. The point to resume from stays that far behind.
export const LIVE_DISORDER_NS = 5n * NS_PER_SECOND;
export const FILE_DISORDER_NS = 120n * NS_PER_SECOND;
/** What an event costs in memory beyond its entry's bytes. */
const EVENT_OVERHEAD_BYTES = 400;
/** Beyond this an event may come twice, which does no harm. */
const MOST_REMEMBERED = 200_000;

/**
 * Turns the messages of one subscription, and the log files that they name, into a feed's items.
 *
 * The invariant: a subscription that starts at an item's `resumeNs` delivers every event that this decoder had not
 * pushed by then. For one filer that is the item's own time. For an aggregated stream it lies earlier by the possible
 * disorder, so a restart may repeat events, which is harmless, but skips none.
 */
export class StreamDecoder {
  /** Where a new subscription must start, counting what was pushed. */
  resumeNs: bigint;
  /** The latest time that the stream or its files have shown. */
  heardNs: bigint;
  /** The filer's own cursor. Undefined once anything but log files has arrived. */
  filesEndNs: bigint | undefined;
  /** Whether a run of references has begun, and is not yet read. */
  hasReferences = false;
  /** Events from log files that lie beyond `filesEndNs`, and so may be streamed again. */
  readonly #beyondFiles = new Set<string>();
  /** The time of an event to drop: from its memory, a filer first repeats the event at the start time itself. */
  #startNs: bigint | undefined;
  readonly #folderFilter: FolderFilter | undefined;
  /** Wanted events come in runs, during which the folder filter would be wasted work. */
  #wasWanted = false;

  constructor(private readonly options: StreamDecoderOptions) {
    this.resumeNs = this.heardNs = this.filesEndNs = this.#startNs = options.sinceNs;
    this.#folderFilter = options.skipsFolders && new FolderFilter(options.skipsFolders);
  }

  get isDone(): boolean {
    return this.options.untilNs !== undefined && this.resumeNs >= this.options.untilNs;
  }

  async accept(bytes: Uint8Array): Promise<void> {
    const { files, repeats } = this.options;
    // A batch's messages join this list as it is walked.
    const queue = [bytes];
    for (const encoded of queue) {
      const message = scanMessage(encoded);
      if (message.references.length > 0) {
        files.expect(message.references.map(LogFileChunkRef.decode), this.resumeNs);
        this.hasReferences = true;
      }
      const isOnlyReferences = message.references.length > 0 && message.kind === 'heartbeat';
      if (!isOnlyReferences) {
        const endsFiles = this.hasReferences && message.kind === 'marker' && !repeats;
        if (this.hasReferences) await this.readReferences(endsFiles ? message.timeNs : undefined);
        if (message.timeNs !== 0n) this.filesEndNs = endsFiles ? message.timeNs : undefined;
        this.#acceptStreamed(message);
      }
      for (const inner of message.batch) queue.push(inner);
      if (this.#isFull) await this.#room();
    }
  }

  /** Reads a complete run of references. A run ends at the next message of another kind, or with the stream. */
  readReferences(markerNs?: bigint): Promise<void> {
    this.hasReferences = false;
    this.#beyondFiles.clear();
    this.options.repeats?.rewind();
    return this.#readFiles(true, markerNs);
  }

  /** Reads log files that were found by listing, and that no subscription named. */
  async readListed(references: readonly LogFileChunkRef[]): Promise<void> {
    if (references.length === 0) return;
    this.options.files.expect(references, this.resumeNs);
    await this.readReferences();
  }

  /**
   * Reads all but the newest file of an incomplete run. A filer scans that file before it ends the run, for seconds.
   */
  readOlderReferences(): Promise<void> {
    return this.#readFiles(false, undefined);
  }

  /** Takes an event that a peer sent directly. The event does not move `resumeNs`. */
  async acceptPeerEvent(event: LogEvent): Promise<void> {
    this.#push(event.timeNs, event.timeNs, event);
    await this.#room();
  }

  /** Records that every event up to this time has arrived. */
  markDrained(timeNs: bigint): void {
    this.#push(timeNs, 0n, undefined);
  }

  async #readFiles(isComplete: boolean, markerNs: bigint | undefined): Promise<void> {
    const { feed, files } = this.options;
    feed.setState('behind');
    for await (const records of files.read(isComplete)) {
      const last = records.at(-1);
      for (const record of records) {
        const event = this.#eventOf(record);
        // No watermark is needed here, since a later item of the batch shows how far the log is read.
        if (!event && record !== last) continue;
        const isBeyond = event && !feed.isOrdered && markerNs !== undefined && record.tsNs > markerNs;
        if (isBeyond && this.#beyondFiles.size < MOST_REMEMBERED) this.#beyondFiles.add(keyOf(event));
        this.#push(record.tsNs, FILE_DISORDER_NS, event);
        if (event && feed.isOrdered) this.#startNs = event.timeNs;
        if (this.#isFull) await this.#room();
      }
      this.options.signal.throwIfAborted();
      if (this.isDone) return;
    }
  }

  #acceptStreamed({ kind, timeNs, event }: ScannedMessage): void {
    const { feed, presentNs, repeats } = this.options;
    // A report of how far the log is flushed has no time of its own.
    if (timeNs === 0n) return;
    if (event) {
      const isRepeat = repeats ? repeats.isBeforeStart(event) : timeNs === this.#startNs;
      // Only the first event may be dropped. After a repeat of an older event, this one is needed to undo it.
      this.#startNs = undefined;
      if (isRepeat) return;
    }
    if (event && this.#beyondFiles.size > 0 && this.#beyondFiles.delete(keyOf(event))) return;
    const isLive = kind === 'heartbeat' || timeNs >= presentNs;
    this.#push(timeNs, kind === 'heartbeat' ? 0n : isLive ? LIVE_DISORDER_NS : FILE_DISORDER_NS, event);
    if (feed.state === 'down' || (isLive && feed.state === 'behind')) feed.setState(isLive ? 'live' : 'behind');
  }

  #eventOf({ tsNs, buffer, start, end }: LogRecord): LogEvent | undefined {
    try {
      if (!this.#wasWanted && this.#folderFilter?.skips(buffer, start, end)) return undefined;
      return scanMessage(buffer, start, end).event;
    } catch (error) {
      this.options.onGap(`the log's record at position ${tsNs} cannot be decoded: ${messageOf(error)}`);
      return undefined;
    }
  }

  #push(timeNs: bigint, disorderNs: bigint, event: LogEvent | undefined): void {
    const { feed, order, untilNs, wants, repeats } = this.options;
    if (this.isDone) return;
    if (timeNs > this.heardNs) this.heardNs = timeNs;
    const safeNs = feed.isOrdered ? timeNs : timeNs - disorderNs;
    this.resumeNs = later(this.resumeNs, earlier(safeNs, untilNs ?? safeNs));
    const isWanted = event !== undefined && (untilNs === undefined || timeNs <= untilNs) && wants(event);
    this.#wasWanted = isWanted;
    const kept = isWanted && repeats?.isNew(event) !== false ? this.#keep(event) : undefined;
    const bytes = EVENT_OVERHEAD_BYTES + (kept?.before?.bytes.length ?? 0) + (kept?.after?.bytes.length ?? 0);
    const item = { timeNs, resumeNs: this.resumeNs, event: kept, bytes };
    if (order) order.push(item, event);
    else feed.push(item);
  }

  #keep(event: LogEvent): LogEvent {
    const { keepsOutlines, keepsOldEntries } = this.options;
    return keepsOutlines ? outlined(event) : detach(event, keepsOldEntries);
  }

  get #isFull(): boolean {
    return this.options.feed.isFull || this.options.order?.isFull === true;
  }

  async #room(): Promise<void> {
    const { feed, order, signal } = this.options;
    while (this.#isFull && !signal.aborted) {
      order?.throwIfFailed();
      await feed.room.wait();
    }
    signal.throwIfAborted();
  }
}
