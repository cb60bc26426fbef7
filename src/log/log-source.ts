import type { ChunkReader } from '../seaweed/chunks/chunk-reader.js';
import type { ClusterClock } from '../seaweed/clock.js';
import type { Cluster } from '../seaweed/cluster.js';
import type { Progress } from '../support/progress.js';
import type { Reporter } from '../support/reporter.js';
import type { Retrier } from '../support/retry.js';
import type { LogEvent } from './event.js';
import type { SkipsFolders } from './folder-filter.js';

/** What is needed to read a cluster's log. */
export interface LogSource {
  readonly source: Cluster;
  readonly sourceChunks: ChunkReader;
  readonly clock: ClusterClock;
  /** Aborting the retrier's signal ends the reading. */
  readonly retrier: Retrier;
  readonly reporter: Reporter;
  readonly progress: Pick<Progress, 'logBytesRead' | 'troubles'>;
  /** The most threads to use, the main one included. The default depends on the cores. */
  readonly threads?: number;
}

export interface ReadOptions extends LogSource {
  /** Undefined to follow. */
  readonly untilNs: bigint | undefined;
  /** The source's time when reading began. A stream that has passed this time is live. */
  readonly presentNs: bigint;
  /** Unless false, flushed history is read straight from the volume servers. */
  readonly directRead?: boolean;
  /** When the trees were last compared. Log chunks lost before then are no longer a gap. */
  readonly comparedAtNs?: bigint;
  /** Events keep the old entry of an update or a rename too. */
  readonly keepsOldEntries?: boolean;
  /** Events keep an `outline`, and no entry. */
  readonly keepsOutlines?: boolean;
  /** Set if the events will be applied. Where writes raced for a path, `StoreOrder` then adds a correcting event. */
  readonly leadsTo?: 'present' | 'past';
  wants(event: LogEvent): boolean;
  readonly skipsFolders?: SkipsFolders;
  /** One attempt. Called when a filer has first answered a subscription, before that answer is used. */
  readonly onSubscribed?: (() => Promise<void>) | undefined;
  /** Called before any position moves past the events that may be missing. */
  onGap(reason: string): void;
}

export function readSourceTime({ clock, retrier }: Pick<LogSource, 'clock' | 'retrier'>): Promise<bigint> {
  return retrier.run("reading the source's clock", () => clock.read());
}
